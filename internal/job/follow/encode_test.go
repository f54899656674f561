package follow

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"fmt"
	"slices"
	"testing"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/segment"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
)

const setCommand = "*3\r\n$3\r\nSET\r\n$1\r\na\r\n$1\r\n1\r\n"

// workingFile starts at offset 1000, and stamps its commands with second 7.
func workingFile(commands string) []byte {
	return slices.Concat(
		aof.Annotation(aof.NoteOffset, int64(1000)),
		aof.Annotation(segment.NoteLine, line),
		aof.Annotation(segment.NoteHistory, "one"),
		aof.Annotation(aof.NoteTime, int64(7)),
		[]byte(commands),
	)
}

func newEncoder(t *testing.T, packerErr error) Encoder {
	return Encoder{
		Work:   workdir.New(workdir.Options{Store: t.TempDir(), Name: "redis"}),
		Packer: func() (repo.Packer, error) { return repo.Packer{Name: "redis"}, packerErr },
	}
}

func TestEncodeStopsAtTheLastSafePoint(t *testing.T) {
	whole := workingFile(setCommand)
	wantSum := catalog.Sum{Size: int64(len(whole)), SHA1: fmt.Sprintf("%x", sha1.Sum(whole))}
	for name, tail := range map[string]string{
		"a whole file":        "",
		"half a command":      setCommand[:10],
		"an open transaction": "*1\r\n$5\r\nMULTI\r\n" + setCommand,
	} {
		payload, scanned, err := newEncoder(t, nil).Encode(bytes.NewReader(workingFile(setCommand+tail)), 2)
		rig.Must(t, err)
		payload.Close()
		if payload.ID != segmentID(1000, 1000+int64(len(setCommand))) || payload.Stored != wantSum {
			t.Errorf("%s: the manifest is %s", name, payload.Raw)
		}
		described := payload.Segment.Level == 2 && payload.Segment.Writes == 1 && payload.DataTime.Unix() == 7
		if !described {
			t.Errorf("%s: the manifest is %s", name, payload.Raw)
		}
		if isTorn := scanned.Torn != nil; isTorn != (tail != "") {
			t.Errorf("%s: it is torn by %v", name, scanned.Torn)
		}
	}
}

func TestEncodeNeedsThePassphraseOnlyForWrites(t *testing.T) {
	unreadable := errors.New("the passphrase cannot be read")
	encoder := newEncoder(t, unreadable)
	payload, _, err := encoder.Encode(bytes.NewReader(workingFile("*1\r\n$4\r\nPING\r\n")), 0)
	if payload != nil || err != nil {
		t.Errorf("a file with no write gave %v, %v", payload, err)
	}
	payload, _, err = encoder.Encode(bytes.NewReader(workingFile(setCommand)), 0)
	if payload != nil || !errors.Is(err, unreadable) {
		t.Errorf("a file with a write gave %v, %v", payload, err)
	}
}
