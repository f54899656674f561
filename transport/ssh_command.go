package transport

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"
)

const (
	// maxLineBytes bounds a line of a command's output, and any noise before that line.
	maxLineBytes = 16 << 10
	// maxStderrBytes is how much of a command's error output is kept.
	maxStderrBytes = 4 * maxLineBytes
)

// shellQuote makes one shell word of any text.
func shellQuote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// commandError is a command that ran and failed.
type commandError struct {
	status int
	stderr string
}

func (e commandError) Error() string {
	if message := strings.TrimSpace(e.stderr); message != "" {
		return message
	}
	return fmt.Sprint("a remote command exited with status ", e.status)
}

func (e commandError) Unwrap() error { return kindOfMessage(e.stderr) }

// kindOfMessage returns the kind of error that a program reported in the C locale, or nil.
func kindOfMessage(text string) error {
	text = strings.ToLower(strings.TrimSpace(text))
	switch {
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

// stderrBuffer keeps the first maxStderrBytes that are written to it.
type stderrBuffer struct{ text []byte }

func (b *stderrBuffer) Write(p []byte) (int, error) {
	kept := min(len(p), maxStderrBytes-len(b.text))
	b.text = append(b.text, p[:kept]...)
	return len(p), nil
}

// commandHandler writes the input of a running command and reads its output.
type commandHandler func(in io.WriteCloser, out *bufio.Reader) error

// runCommand runs a command line. If the handler meets the end of the output because
// the command failed, the command's own error is returned.
func (c *connection) runCommand(a *attempt, command string, handle commandHandler) error {
	session, release, err := c.acquireSession(a)
	if err != nil {
		return err
	}
	defer release()
	var stderr stderrBuffer
	session.Stderr = &stderr
	in, out, err := openPipes(session)
	if err != nil {
		return err
	}
	if err := session.Start(command); err != nil {
		return c.explainStartError(err)
	}
	a.noteProgress()
	err = handle(in, bufio.NewReaderSize(out, maxLineBytes))
	outputEndedEarly := errors.Is(err, io.EOF)
	if err != nil && !outputEndedEarly {
		return err
	}
	_ = in.Close() // The command may have ended already.
	err = session.Wait()
	if exit, ok := errors.AsType[*ssh.ExitError](err); ok && exit.Signal() == "" {
		return permanent(commandError{exit.ExitStatus(), string(stderr.text)})
	}
	if err == nil && outputEndedEarly {
		return permanent(commandError{stderr: "a remote command ended without an answer"})
	}
	return err
}

// explainStartError tells a broken connection from a server that refuses commands.
func (c *connection) explainStartError(err error) error {
	if errors.Is(err, io.EOF) || !c.answersPing() {
		return err
	}
	return permanent(commandError{stderr: "the server runs no commands"})
}

// openPipes returns the standard input and output of a session that has not started yet.
func openPipes(session *ssh.Session) (in io.WriteCloser, out io.Reader, err error) {
	in, err = session.StdinPipe()
	if err != nil {
		return nil, nil, err
	}
	out, err = session.StdoutPipe()
	if err != nil {
		return nil, nil, err
	}
	return in, out, nil
}

// inBackground starts a call, so that its round trips overlap with those of other
// calls. It returns a function that waits for the result.
func inBackground[T any](call func() (T, error)) (wait func() (T, error)) {
	wait = sync.OnceValues(call)
	go wait() //nolint:errcheck // The caller collects the result.
	return wait
}
