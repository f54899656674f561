package transport

import (
	"bufio"
	"cmp"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"io"
	"regexp"
)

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
