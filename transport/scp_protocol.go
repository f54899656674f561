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

// readLine returns a line without its end. The reader's buffer bounds its length.
func readLine(r *bufio.Reader) (string, error) {
	line, err := r.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return "", permanent(errors.New("the host sent an overlong line"))
	}
	return strings.TrimSuffix(string(line), "\n"), err
}

// readReply reads one answer of classic SCP: a zero byte, or 1 or 2 and a message.
func readReply(r *bufio.Reader) error {
	code, err := r.ReadByte()
	if err != nil || code == 0 {
		return err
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

// readHeader returns the size of the file that scp offers. Its name is ignored.
func readHeader(r *bufio.Reader) (int64, error) {
	line, err := readLine(r)
	if err != nil {
		return 0, err
	}
	if strings.HasPrefix(line, "\x01") || strings.HasPrefix(line, "\x02") {
		return 0, permanent(commandError{int(line[0]), line[1:]})
	}
	match := headerPattern.FindStringSubmatch(line)
	if match == nil {
		return 0, permanent(fmt.Errorf("scp sent %.80q in place of a file", line))
	}
	return strconv.ParseInt(match[1], 10, 64)
}

// scpSend speaks to scp -t.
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
	if _, err := pour(in, io.MultiReader(r, strings.NewReader("\x00"))); err != nil {
		return err
	}
	defer a.patience(size)()
	return readReply(out)
}

// scpReceive speaks to scp -f.
func scpReceive(a *attempt, in io.Writer, out *bufio.Reader, d *download, version string) error {
	// If scp has gone, what it said last tells more than a failed write.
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
	if _, err := pour(d, a.meter(io.LimitReader(out, size))); err != nil {
		return err
	}
	defer acknowledge()
	return readReply(out)
}
