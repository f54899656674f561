package disk

import "syscall"

// HasACL reports whether a file may give rights that its mode does not show.
func HasACL(path string) bool {
	for _, name := range []string{"system.posix_acl_access", "system.nfs4_acl", "system.cifs_acl"} {
		if size, err := syscall.Getxattr(path, name, nil); err == nil && size > 0 {
			return true
		}
	}
	return false
}
