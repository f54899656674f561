package alert

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	shell = "/bin/sh"
	// A shell exits with these codes when it cannot run the program.
	exitNotExecutable = 126
	exitNotFound      = 127
)

// secretVariable matches the environment variables that hold Redoubt's secrets.
var secretVariable = regexp.MustCompile(`^REDOUBT_[^=]*(PASSPHRASE|PASSWORD)`)

// commandLine returns the arguments that run command. In an image that has no shell,
// the command is split at spaces and run directly.
func commandLine(shell, command string) []string {
	if _, err := exec.LookPath(shell); err != nil {
		return strings.Fields(command)
	}
	return []string{shell, "-c", command}
}

func (r Receiver) runCommand(ctx context.Context, e Event) error {
	input, err := json.Marshal(e)
	if err != nil {
		return permanentError{err}
	}
	var stderr cappedBuffer
	args := commandLine(shell, r.Command)
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Env = commandEnv(e)
	cmd.Stdin = bytes.NewReader(append(input, '\n'))
	cmd.Stderr = &stderr
	// The command gets its own process group, so that its children are killed with it.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	// A child in the background may keep the pipes open.
	cmd.WaitDelay = 250 * time.Millisecond

	err = cmd.Run()
	if cmd.ProcessState != nil && cmd.ProcessState.Success() {
		return nil
	}
	if ctx.Err() != nil {
		return fmt.Errorf("the command did not end in time: %w", ctx.Err())
	}
	if len(stderr) > 0 {
		err = fmt.Errorf("%w: %s", err, r.redact(string(stderr)))
	}
	code := cmd.ProcessState.ExitCode()
	shellCannotRun := code == exitNotExecutable || code == exitNotFound
	if shellCannotRun || errors.Is(err, exec.ErrNotFound) {
		return permanentError{err}
	}
	return err
}

// commandEnv is this process's environment without its secrets, plus the event's fields.
func commandEnv(e Event) []string {
	env := slices.DeleteFunc(os.Environ(), secretVariable.MatchString)
	fields := map[string]string{
		"KIND":    string(e.Kind),
		"STATE":   string(e.State),
		"NAME":    e.Name,
		"PLACE":   e.Place,
		"MESSAGE": e.Message,
		"TIME":    e.Time.Format(time.RFC3339),
	}
	for name, value := range fields {
		// A variable cannot hold a NUL byte.
		value = strings.ReplaceAll(value, "\x00", "\uFFFD")
		env = append(env, "REDOUBT_EVENT_"+name+"="+value)
	}
	return env
}

// cappedBuffer keeps the first maxErrorOutput bytes that are written to it, and discards the rest.
type cappedBuffer []byte

func (b *cappedBuffer) Write(p []byte) (int, error) {
	room := maxErrorOutput - len(*b)
	*b = append(*b, p[:min(len(p), room)]...)
	return len(p), nil
}
