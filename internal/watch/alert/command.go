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
	// maxAnswer is how much of a command's output or a server's answer is read
	// for an error.
	maxAnswer = 4096
)

var ownSecret = regexp.MustCompile(`^REDOUBT_[^=]*(PASSPHRASE|PASSWORD)`)

// commandLine does without a shell in images that have none.
func commandLine(shell, command string) []string {
	if _, err := exec.LookPath(shell); err != nil {
		return strings.Fields(command)
	}
	return []string{shell, "-c", command}
}

func (r Receiver) run(ctx context.Context, e Event) error {
	input, err := json.Marshal(e)
	if err != nil {
		return refusal{err}
	}
	args := commandLine(shell, r.Command)
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Env = slices.DeleteFunc(os.Environ(), ownSecret.MatchString)
	for name, value := range map[string]string{
		"KIND": string(e.Kind), "STATE": string(e.State), "NAME": e.Name,
		"PLACE": e.Place, "MESSAGE": e.Message, "TIME": e.Time.Format(time.RFC3339),
	} {
		cmd.Env = append(cmd.Env, "REDOUBT_EVENT_"+name+"="+strings.ReplaceAll(value, "\x00", "\uFFFD"))
	}
	var output head
	cmd.Stdin, cmd.Stderr = bytes.NewReader(append(input, '\n')), &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = 250 * time.Millisecond // a child in the background may keep the pipes open
	err = cmd.Run()
	switch {
	case cmd.ProcessState != nil && cmd.ProcessState.Success():
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("the command did not end in time: %w", ctx.Err())
	case len(output) > 0:
		err = fmt.Errorf("%w: %s", err, r.quote(string(output)))
	}
	// A shell exits with 126 or 127 when it cannot run the program.
	if code := cmd.ProcessState.ExitCode(); code == 126 || code == 127 || errors.Is(err, exec.ErrNotFound) {
		return refusal{err}
	}
	return err
}

// head keeps the start of what is written to it.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), maxAnswer-len(*h))]...)
	return len(p), nil
}
