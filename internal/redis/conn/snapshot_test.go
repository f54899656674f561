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
		rest, _ := io.ReadAll(r)
		copiedExactly := strings.TrimSuffix(got.String(), ".") == payload && string(rest) == "*1\r\n"
		if err != nil || !copiedExactly {
			t.Errorf("%q gave %q, then %q: %v", frame, &got, rest, err)
		}
		for cut := range len(frame) {
			truncated := bufio.NewReader(strings.NewReader(frame[:cut]))
			if err := receiveSnapshot(truncated, io.Discard); err == nil {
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
		err := receiveSnapshot(bufio.NewReader(strings.NewReader(stream)), &got)
		if err == nil && !strings.Contains(stream, "\n"+got.String()) {
			t.Fatalf("%q did not come from the stream", &got)
		}
	})
}
