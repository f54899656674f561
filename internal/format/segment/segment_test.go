package segment

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/format/aof"
	"redoubt/internal/rig"
)

const line = "20261221T090000Z-3f9a"

func commands(lines ...string) (stream []byte) {
	for _, l := range lines {
		stream = append(stream, aof.Command(strings.Fields(l)...)...)
	}
	return stream
}

func stamp(second int64) []byte { return aof.Annotation(aof.NoteTime, second) }

// fileHeader is the start of a working file at offset 1000, in database 2.
func fileHeader() []byte {
	return slices.Concat(
		aof.Annotation(aof.NoteOffset, int64(1000)),
		aof.Annotation(NoteLine, line),
		aof.Annotation(NoteHistory, "one"),
		aof.Annotation(NoteKeys, int64(0)),
		aof.Annotation(aof.NoteAdded, ""),
		aof.SelectCommand(2),
	)
}

func TestScanAndReplay(t *testing.T) {
	first := commands("SET a 1")
	flushes := commands("MULTI", "FLUSHDB", "EXEC", "SELECT 3", "flushall")
	file := slices.Concat(
		fileHeader(),
		stamp(7), first,
		aof.Annotation(aof.NoteOffset, int64(2000)), aof.Annotation(NoteHistory, "two"),
		stamp(9), flushes,
		stamp(11), commands("SET b 2"),
	)
	s, err := Scan(bytes.NewReader(file))
	rig.Must(t, err)
	flush := s.Flushes[0]
	got := fmt.Sprint(s.Start, s.First.Unix(), s.Last.Unix(), s.Histories[0], len(s.Flushes), flush.Offset, flush.DB)
	if got != "1000 7 11 {one 1000 2000} 1 2000 2" {
		t.Errorf("scanned %s", got)
	}

	const never = math.MaxInt64
	for _, c := range []struct {
		replay Replay
		want   []byte // nil if the replay must fail
	}{
		{Replay{Offset: 1000, StopOffset: 2000, StopTime: never}, slices.Concat(commands("SELECT 2"), first)},
		{Replay{Offset: 1500, StopOffset: never, StopTime: 10}, slices.Concat(commands("SELECT 2"), flushes)},
		{Replay{Offset: int64(2000 + len(flushes)), StopOffset: never, StopTime: never}, commands("SELECT 3", "SET b 2")},
		{Replay{Offset: 1005, StopOffset: never, StopTime: never}, nil},
	} {
		var out bytes.Buffer
		err := c.replay.Segment(bytes.NewReader(file), &out)
		failed := err != nil
		mustFail := c.want == nil
		if failed != mustFail || !bytes.Equal(out.Bytes(), c.want) {
			t.Errorf("%+v gave %q, %v", c.replay, out.Bytes(), err)
		}
	}
}

func FuzzScanAndReplay(f *testing.F) {
	f.Add(slices.Concat(
		aof.Annotation(NoteLine, line), stamp(1), aof.Annotation(NoteLate, "0"), commands("MULTI", "FLUSHALL", "EXEC"),
	))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := Scan(bytes.NewReader(data))
		rig.Must(t, err)
		trimmed, _ := Scan(bytes.NewReader(data[:s.Safe.Bytes]))
		if trimmed.Torn != nil || trimmed.End != s.End {
			t.Fatalf("the trimmed file is still torn: %v", trimmed.Torn)
		}
		var out bytes.Buffer
		replay := Replay{StopOffset: math.MaxInt64, StopTime: 5}
		_ = replay.Segment(bytes.NewReader(data), &out)
		if out.Len() > len(data)+64 {
			t.Fatal("the replay is larger than its source")
		}
	})
}
