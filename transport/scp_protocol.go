package transport

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

// readLine returns a line without its newline. The reader's buffer bounds the line's length.
func readLine(r *bufio.Reader) (string, error) {
	line, err := r.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return "", permanent(errors.New("the host sent an overlong line"))
	}
	return strings.TrimSuffix(string(line), "\n"), err
}

// readReply reads one reply of classic SCP. A zero byte means success. The bytes 1 and 2
// mean failure, and a message follows.
func readReply(r *bufio.Reader) error {
	code, err := r.ReadByte()
	if err != nil {
		return err
	}
	if code == 0 {
		return nil
	}
	if code > 2 {
		return permanent(fmt.Errorf("scp answered with the unknown code %#x", code))
	}
	message, err := readLine(r)
	if err != nil {
		return err
	}
	return permanent(commandError{int(code), message})
}

var headerPattern = regexp.MustCompile(`^C[0-7]{4} ([0-9]{1,18}) .`)

// readHeader returns the size of the file that scp offers. The file's name is ignored.
func readHeader(r *bufio.Reader) (int64, error) {
	line, err := readLine(r)
	if err != nil {
		return 0, err
	}
	isFailureReply := strings.HasPrefix(line, "\x01") || strings.HasPrefix(line, "\x02")
	if isFailureReply {
		return 0, permanent(commandError{int(line[0]), line[1:]})
	}
	match := headerPattern.FindStringSubmatch(line)
	if match == nil {
		return 0, permanent(fmt.Errorf("scp sent %.80q in place of a file", line))
	}
	return strconv.ParseInt(match[1], 10, 64)
}

// scpSend sends one file to scp -t.
func scpSend(a *attempt, in io.Writer, out *bufio.Reader, r io.Reader, size int64) error {
	if err := readReply(out); err != nil {
		return err
	}
	if _, err := fmt.Fprintf(in, "C0600 %d file\n", size); err != nil {
		return err
	}
	if err := readReply(out); err != nil {
		return err
	}
	// A zero byte follows the content.
	content := io.MultiReader(r, strings.NewReader("\x00"))
	if _, err := copyBuffered(in, content); err != nil {
		return err
	}
	done := a.allowSilence(size)
	defer done()
	return readReply(out)
}

// scpReceive receives one file from scp -f.
func scpReceive(a *attempt, in io.Writer, out *bufio.Reader, d *download, version string) error {
	// A failed write is ignored. If scp has ended, its last message tells more.
	acknowledge := func() { _, _ = in.Write([]byte{0}) }
	acknowledge()
	size, err := readHeader(out)
	if err != nil {
		return err
	}
	if err := d.begin(size, version); err != nil {
		return err
	}
	acknowledge()
	content := io.LimitReader(out, size)
	if _, err := copyBuffered(d, a.meter(content)); err != nil {
		return err
	}
	err = readReply(out)
	acknowledge()
	return err
}
