package transport

import (
	"bufio"
	"bytes"
	"io"
	"io/fs"
	"strings"
	"testing"
)

func replies(text string) *bufio.Reader {
	return bufio.NewReaderSize(strings.NewReader(text), maxLineBytes)
}

func TestSCPReplies(t *testing.T) {
	wantKind(t, readReply(replies("\x01scp: /a: No space left on device\n")), ErrNoSpace)
	wantKind(t, readReply(replies("\x02scp: /a: Permission denied\n")), fs.ErrPermission)
	wantKind(t, readReply(replies("")), io.EOF)
	wantFailure(t, readReply(replies("Welcome\n")), "unknown code")
	wantFailure(t, readReply(replies("\x01"+strings.Repeat("x", 1<<20))), "overlong")
	for _, header := range []string{"D0755 0 dir", "C0644 -1 x", "C0644 99999999999999999999 x", "C0644 1", ""} {
		_, err := readHeader(replies(header + "\n"))
		wantFailure(t, err, "in place of a file")
	}
}

func FuzzSCPReplies(f *testing.F) {
	for _, seed := range []string{
		"C0644 3 ../x\nabc\x00", "C0644 9 x\nabc", "\x00\x00\x00", "\x01scp: \x1b[2J\n", "12 1700000000 ./a\n",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		a := testPolicy(0, 0).newAttempt(t.Context())
		var got bytes.Buffer
		d := &download{to: &got}
		err := scpReceive(a, io.Discard, replies(text), d, "")
		if err == nil {
			err = d.checkComplete()
		}
		wholeFile := int64(got.Len()) == d.size && strings.Contains(text, "\n"+got.String()+"\x00")
		if err == nil && !wholeFile {
			t.Fatalf("took %q for a file of %d bytes", got.String(), d.size)
		}
		if err != nil && strings.ContainsAny(printable(err.Error()), "\x1b\n\x00") {
			t.Fatalf("control characters in %q", err)
		}
		err = scpSend(a, io.Discard, replies(text), strings.NewReader("x"), 1)
		sent := err == nil
		if sent != strings.HasPrefix(text, "\x00\x00\x00") {
			t.Fatalf("upload succeeded: %v", sent)
		}
		if o, err := readEntry(replies(text)); err == nil && o.Size < 0 {
			t.Fatalf("negative size in %+v", o)
		}
	})
}
