//go:build !linux

package throwaway

import "syscall"

func dieWithParent() *syscall.SysProcAttr { return nil }
