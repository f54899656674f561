//go:build !linux

package disk

// HasACL reports whether a file may give rights that its mode does not show. Only Linux can tell.
func HasACL(string) bool { return true }
