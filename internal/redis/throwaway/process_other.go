//go:build !linux

package throwaway

import "syscall"

// dieWithParent does nothing here, because the signal at a parent's death is only used on Linux.
func dieWithParent() *syscall.SysProcAttr { return nil }
