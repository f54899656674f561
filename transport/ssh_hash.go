package transport

import (
	"bufio"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"io"
	"regexp"
)

// allHashCommands are simple commands, so that restricted shells allow them.
var allHashCommands = []string{"sha1sum", "sha1 -r", "shasum -a 1", "openssl dgst -sha1 -r"}

// hashPattern finds the SHA-1 in the output of a hash command. GNU starts the line
// with a backslash if the file's name holds a backslash.
var hashPattern = regexp.MustCompile(`(?m)^\\?([0-9a-fA-F]{40}) [ *]?[./]`)

// hashFile asks the host for a file's SHA-1 and its size at the same time.
func (c *connection) hashFile(a *attempt, name string, expectedSize int64, sizeOf func() (int64, error)) (Digest, error) {
	if len(*c.hashCommands.Load()) == 0 {
		return Digest{}, errors.ErrUnsupported
	}
	waitForSize := inBackground(sizeOf)
	checkExists := func() error {
		_, err := waitForSize()
		return err
	}
	sum, hashErr := c.remoteSHA1(a, name, expectedSize, checkExists)
	size, err := waitForSize()
	if err != nil {
		return Digest{}, err
	}
	return Digest{Size: size, SHA1: sum}, hashErr
}

// remoteSHA1 tries the hash commands in turn, and remembers the command that works. If
// no command has ever worked and all fail on a file that exists, they are not tried again.
func (c *connection) remoteSHA1(a *attempt, name string, size int64, checkExists func() error) ([sha1.Size]byte, error) {
	done := a.allowSilence(size)
	defer done()
	var sum [sha1.Size]byte
	candidates := *c.hashCommands.Load()
	for _, command := range candidates {
		output, err := c.commandOutput(a, command+" "+shellQuote(name))
		match := hashPattern.FindSubmatch(output)
		if err == nil && match != nil {
			c.hashCommands.Store(&[]string{command})
			_, err := hex.Decode(sum[:], match[1])
			return sum, err
		}
		if isTransient(err) {
			return sum, err
		}
		if err := checkExists(); err != nil {
			return sum, err
		}
		if errors.Is(err, errNoSession) {
			break
		}
	}
	if len(candidates) > 1 {
		// The swap does nothing if another call has found a working command meanwhile.
		c.hashCommands.CompareAndSwap(&allHashCommands, &[]string{})
	}
	return sum, errors.ErrUnsupported
}

// commandOutput runs a command that takes no input, and returns its short output.
func (c *connection) commandOutput(a *attempt, command string) ([]byte, error) {
	var output []byte
	err := c.runCommand(a, command, func(in io.WriteCloser, out *bufio.Reader) (err error) {
		// If the server forces SFTP in place of the command, it waits until its input ends.
		_ = in.Close()
		output, err = io.ReadAll(io.LimitReader(out, maxLineBytes))
		if len(output) == maxLineBytes {
			return permanent(errors.New("too much output"))
		}
		return err
	})
	return output, err
}
