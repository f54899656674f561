package transport

import (
	"bufio"
	"cmp"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"regexp"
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

var hashCommands = []string{"sha1sum", "sha1 -r", "shasum -a 1", "openssl dgst -sha1 -r"}

// GNU starts the line with a backslash if the name holds one.
var hashPattern = regexp.MustCompile(`(?m)^\\?([0-9a-fA-F]{40}) [ *]?[./]`)

// sha1 has the host hash a file, by simple commands that restricted shells allow.
// Where none works on a file that exists, none is tried again.
func (c *connection) sha1(a *attempt, name string, size int64, exists func() error) (sum [sha1.Size]byte, err error) {
	defer a.patience(size)()
	candidates := *c.hashers.Load()
	for _, command := range candidates {
		var output []byte
		err := c.run(a, command+" "+quote(name), func(in io.WriteCloser, out *bufio.Reader) (err error) {
			_ = in.Close() // or a forced SFTP server in the command's place would wait for ever
			if output, err = io.ReadAll(io.LimitReader(out, maxLineBytes)); len(output) == maxLineBytes {
				return permanent(errors.New("too much output"))
			}
			return err
		})
		if match := hashPattern.FindSubmatch(output); err == nil && match != nil {
			c.hashers.Store(&[]string{command})
			_, err := hex.Decode(sum[:], match[1])
			return sum, err
		}
		if err != nil && outlookOf(err) == passing {
			return sum, err
		}
		if err := exists(); err != nil {
			return sum, err
		}
		if errors.Is(err, errNoSession) {
			break
		}
	}
	if len(candidates) > 1 {
		c.hashers.CompareAndSwap(&hashCommands, new([]string))
	}
	return sum, errors.ErrUnsupported
}

// hashFile asks for the SHA-1 and the size side by side.
func (c *connection) hashFile(a *attempt, name string, expected int64, sizeOf func() (int64, error)) (Digest, error) {
	if len(*c.hashers.Load()) == 0 {
		return Digest{}, errors.ErrUnsupported
	}
	size := inBackground(sizeOf)
	sum, err := c.sha1(a, name, expected, func() error {
		_, err := size()
		return err
	})
	n, sizeErr := size()
	return Digest{Size: n, SHA1: sum}, cmp.Or(sizeErr, err)
}

// inBackground starts a call, so that its round trips overlap with others, and
// returns a function that waits for its result.
func inBackground[T any](call func() (T, error)) func() (T, error) {
	result := sync.OnceValues(call)
	go result() //nolint:errcheck // the caller collects it
	return result
}
