package throwaway

import "syscall"

// dieWithParent keeps a server from outliving a Redoubt that was killed.
func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
