package supervisor

import "syscall"

// childAttributes keeps the terminal's Ctrl-C for the parent, and has the kernel
// end a child whose parent dies even if that child is stopped.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
