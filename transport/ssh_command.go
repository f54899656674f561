package transport

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"
)

// maxLineBytes bounds a line of a command's output, and the noise before it.
const maxLineBytes = 16 << 10

// quote makes one shell word of any text.
func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// commandError is a command that ran and failed.
type commandError struct {
	status int
	stderr string
}

func (e commandError) Error() string {
	return cmp.Or(strings.TrimSpace(e.stderr), fmt.Sprint("a remote command exited with status ", e.status))
}

func (e commandError) Unwrap() error { return kindOfMessage(e.stderr) }

// kindOfMessage reads the error out of what a program said in the C locale.
func kindOfMessage(text string) error {
	switch text = strings.ToLower(strings.TrimSpace(text)); {
	case strings.HasSuffix(text, "no such file or directory"):
		return fs.ErrNotExist
	case strings.HasSuffix(text, "permission denied"):
		return fs.ErrPermission
	case strings.HasSuffix(text, "no space left on device"), strings.HasSuffix(text, "quota exceeded"):
		return ErrNoSpace
	default:
		return nil
	}
}

// head keeps the start of what is written to it.
type head struct{ text []byte }

func (h *head) Write(p []byte) (int, error) {
	h.text = append(h.text, p[:min(len(p), 4*maxLineBytes-len(h.text))]...)
	return len(p), nil
}

// talker holds a conversation with a running command.
type talker func(in io.WriteCloser, out *bufio.Reader) error

// run runs a command line. If talk meets the end of the output because the
// command failed, the command's own error is returned.
func (c *connection) run(a *attempt, command string, talk talker) error {
	s, release, err := c.session(a)
	if err != nil {
		return err
	}
	defer release()
	var stderr head
	s.Stderr = &stderr
	in, inErr := s.StdinPipe()
	out, outErr := s.StdoutPipe()
	if err := cmp.Or(inErr, outErr); err != nil {
		return err
	}
	if err := s.Start(command); err != nil {
		if errors.Is(err, io.EOF) || c.ping() != nil {
			return err
		}
		return permanent(commandError{stderr: "the server runs no commands"})
	}
	a.beat()
	talkErr := talk(in, bufio.NewReaderSize(out, maxLineBytes))
	if talkErr != nil && !errors.Is(talkErr, io.EOF) {
		return talkErr
	}
	_ = in.Close() // the command may be gone already
	err = s.Wait()
	if exit, ok := errors.AsType[*ssh.ExitError](err); ok && exit.Signal() == "" {
		return permanent(commandError{exit.ExitStatus(), string(stderr.text)})
	}
	if err == nil && talkErr != nil {
		return permanent(commandError{stderr: "a remote command ended without an answer"})
	}
	return err
}

// inBackground starts a call, so that its round trips overlap with others, and
// returns a function that waits for its result.
func inBackground[T any](call func() (T, error)) func() (T, error) {
	result := sync.OnceValues(call)
	go result() //nolint:errcheck // the caller collects it
	return result
}
