package rig

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// Process is a program that a test started.
type Process struct {
	t    testing.TB
	cmd  *exec.Cmd
	log  string
	done chan struct{}
}

// Start runs cmd in a process group of its own, until Kill or the test's end.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, log: filepath.Join(t.TempDir(), "output"), done: make(chan struct{})}
	out, err := os.Create(p.log)
	Must(t, err)
	defer out.Close()
	cmd.Stdout = out
	cmd.Stderr = out
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	Must(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // ExitCode reports the result.
		close(p.done)
	}()
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			output := p.Output()
			tail := output[max(0, len(output)-700):]
			t.Logf("%s printed:\n%s", filepath.Base(cmd.Path), tail)
		}
	})
	return p
}

// Exited reports whether the program has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// ExitCode waits for the program to end, and returns its exit code.
func (p *Process) ExitCode() int {
	p.t.Helper()
	WaitFor(p.t, p.cmd.Path+" to exit", p.Exited)
	return p.cmd.ProcessState.ExitCode()
}

// Signal signals the program, but not its children.
func (p *Process) Signal(sig os.Signal) {
	p.t.Helper()
	Must(p.t, p.cmd.Process.Signal(sig))
}

// Kill ends the program and its process group at once.
func (p *Process) Kill() {
	if !p.Exited() {
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL)
	}
	<-p.done
}

// Output is all that the program has printed so far.
func (p *Process) Output() string {
	out, _ := os.ReadFile(p.log)
	return string(out)
}

// WaitListening waits until the program accepts TCP connections on addr.
func (p *Process) WaitListening(addr string) {
	p.t.Helper()
	WaitFor(p.t, p.cmd.Path+" to listen on "+addr, func() bool {
		if p.Exited() {
			p.t.Fatalf("%s exited before it listened", p.cmd.Path)
		}
		conn, err := net.DialTimeout("tcp", addr, time.Second)
		if err != nil {
			return false
		}
		_ = conn.Close()
		return true
	})
}
