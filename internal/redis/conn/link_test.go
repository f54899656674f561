package conn

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

var marker = strings.Repeat("ab", 20)

func TestSnapshotFraming(t *testing.T) {
	payload := "\nREDIS" + marker[:39] + "!" + marker[1:]
	for _, frame := range []string{"\n\n$85\r\n" + payload, "\n$EOF:" + marker + "\r\n" + payload + "." + marker} {
		var got bytes.Buffer
		r := bufio.NewReader(iotest.OneByteReader(strings.NewReader(frame + "*1\r\n")))
		err := receiveSnapshot(r, &got)
		if rest, _ := io.ReadAll(r); err != nil || strings.TrimSuffix(got.String(), ".") != payload || string(rest) != "*1\r\n" {
			t.Errorf("%q gave %q, then %q: %v", frame, &got, rest, err)
		}
		for cut := range len(frame) {
			if receiveSnapshot(bufio.NewReader(strings.NewReader(frame[:cut])), io.Discard) == nil {
				t.Fatalf("%q passed for a whole snapshot", frame[:cut])
			}
		}
	}
}

func FuzzSnapshotFraming(f *testing.F) {
	f.Add("$3\r\nabc")
	f.Add("$EOF:" + marker + "\r\nabc" + marker)
	f.Add("-ERR\r\n")
	f.Fuzz(func(t *testing.T, stream string) {
		var got bytes.Buffer
		if receiveSnapshot(bufio.NewReader(strings.NewReader(stream)), &got) == nil && !strings.Contains(stream, "\n"+got.String()) {
			t.Fatalf("%q did not come from the stream", &got)
		}
	})
}
