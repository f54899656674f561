package replica

import (
	"bufio"
	"bytes"
	"fmt"
	"log/slog"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
)

const line = catalog.ID("20261221T090000Z-3f9a")

func commands(lines ...string) (stream []byte) {
	for _, l := range lines {
		stream = append(stream, aof.Command(strings.Fields(l)...)...)
	}
	return stream
}

// working writes a working file that starts at offset 1000, in database 2.
func working(t *testing.T, body ...[]byte) (dir, path string) {
	j, err := openJournal(t.TempDir(), Never)
	rig.Must(t, err)
	j.line, j.history, j.offset, j.db = line, "one", 1000, 2
	rig.Must(t, j.startFile(time.Time{}))
	j.put(body...)
	rig.Must(t, j.close())
	return j.dir, j.file.Name()
}

func at(second int64) []byte { return aof.Annotation(aof.NoteTime, second) }

func TestTornTailIsTrimmedAtEveryByte(t *testing.T) {
	whole, torn := commands("SET a 1"), commands("MULTI", "SELECT 5", "FLUSHDB", "EXEC")
	for cut := range len(torn) {
		dir, path := working(t, at(7), whole, torn[:cut])
		j, err := openJournal(dir, Never)
		rig.Must(t, err)
		rig.Must(t, j.close())
		if j.offset != int64(1000+len(whole)) || j.db != 2 || !bytes.HasSuffix(rig.ReadFile(t, path), whole) {
			t.Fatalf("cut at %d: resumes at %d in database %d", cut, j.offset, j.db)
		}
	}
}

// After a crash, the start of the gap is known only from the file's time.
func TestFailedConnectionsDoNotShortenAGap(t *testing.T) {
	crashed := time.Unix(1_700_000_000, 0)
	for _, body := range [][]byte{commands("SET a 1"), commands("MULTI")} {
		dir, path := working(t, body)
		rig.Must(t, os.Chtimes(path, crashed, crashed))
		f := &Follower{Dir: dir, Log: slog.Default(), Closed: func() {}}
		f.closeLast(time.Now())
		j, err := openJournal(dir, Never)
		rig.Must(t, err)
		if rig.Must(t, j.close()); !j.heard.Equal(crashed) {
			t.Errorf("after %q, the journal claims to be whole up to %v", body, j.heard)
		}
	}
}

func TestScanAndReplay(t *testing.T) {
	first, flushes := commands("SET a 1"), commands("MULTI", "FLUSHDB", "EXEC", "SELECT 3", "flushall")
	_, path := working(t, at(7), first, aof.Annotation(aof.NoteOffset, int64(2000)), aof.Annotation(segment.NoteHistory, "two"), at(9), flushes, at(11), commands("SET b 2"))
	s, err := segment.Scan(bytes.NewReader(rig.ReadFile(t, path)))
	rig.Must(t, err)
	if got := fmt.Sprint(s.Start, s.First.Unix(), s.Last.Unix(), s.Histories[0], len(s.Flushes), s.Flushes[0].Offset, s.Flushes[0].DB); got != "1000 7 11 {one 1000 2000} 1 2000 2" {
		t.Errorf("scanned %s", got)
	}
	const never = math.MaxInt64
	for _, c := range []struct {
		plan segment.Replay
		want []byte
	}{
		{segment.Replay{Offset: 1000, StopOffset: 2000, StopTime: never}, slices.Concat(commands("SELECT 2"), first)},
		{segment.Replay{Offset: 1500, StopOffset: never, StopTime: 10}, slices.Concat(commands("SELECT 2"), flushes)},
		{segment.Replay{Offset: int64(2000 + len(flushes)), StopOffset: never, StopTime: never}, commands("SELECT 3", "SET b 2")},
		{segment.Replay{Offset: 1005, StopOffset: never, StopTime: never}, nil},
	} {
		var out bytes.Buffer
		file, err := os.Open(path)
		rig.Must(t, err)
		err = c.plan.Segment(file, &out)
		if rig.Must(t, file.Close()); (err != nil) != (c.want == nil) || !bytes.Equal(out.Bytes(), c.want) {
			t.Errorf("%+v gave %q, %v", c.plan, out.Bytes(), err)
		}
	}
}

func TestRelativeExpiriesArePinned(t *testing.T) {
	for command, want := range map[string]string{
		"expire k 10": "1010000", "PSETEX k 5 v": "1000005", "SET k EX NX px 7": "1000007", "RESTORE k 9 x REPLACE": "1000009",
		"RESTORE k 9 x ABSTTL": "", "RESTORE k 0 x": "", "SET k v": "", "HSET k f EX 5": "", "EXPIRE k -1": "",
	} {
		item, err := aof.NewScanner(bufio.NewReader(bytes.NewReader(commands(command))), aof.Point{}).Next(aof.Nowhere)
		rig.Must(t, err)
		got := absoluteExpiry(item, time.Unix(1000, 0))
		if want == "" && got != nil || want != "" && !bytes.HasSuffix(got, commands("PEXPIREAT k "+want)) {
			t.Errorf("%s gave %q", command, got)
		}
	}
}

func FuzzScanAndReplay(f *testing.F) {
	f.Add(slices.Concat(aof.Annotation(segment.NoteLine, string(line)), at(1), aof.Annotation(segment.NoteLate, "0"), commands("MULTI", "FLUSHALL", "EXEC")))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := segment.Scan(bytes.NewReader(data))
		rig.Must(t, err)
		if again, _ := segment.Scan(bytes.NewReader(data[:s.Safe.Bytes])); again.Torn != nil || again.End != s.End {
			t.Fatalf("the trimmed file is still torn: %v", again.Torn)
		}
		var out bytes.Buffer
		_ = (&segment.Replay{StopOffset: math.MaxInt64, StopTime: 5}).Segment(bytes.NewReader(data), &out)
		if out.Len() > len(data)+64 {
			t.Fatal("the replay is larger than its source")
		}
	})
}
