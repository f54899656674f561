package replica

import (
	"bytes"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/rig"
)

func commands(lines ...string) (stream []byte) {
	for _, l := range lines {
		stream = append(stream, aof.Command(strings.Fields(l)...)...)
	}
	return stream
}

// writeWorkingFile writes a working file that starts at offset 1000, in database 2.
func writeWorkingFile(t *testing.T, body ...[]byte) (dir, path string) {
	j, err := openJournal(t.TempDir(), Never)
	rig.Must(t, err)
	j.line = "20261221T090000Z-3f9a"
	j.history = "one"
	j.offset = 1000
	j.db = 2
	rig.Must(t, j.startFile(time.Time{}))
	for _, part := range body {
		j.put(part)
	}
	rig.Must(t, j.close())
	return j.dir, j.file.Name()
}

func TestTornTailIsTrimmedAtEveryByte(t *testing.T) {
	whole := commands("SET a 1")
	torn := commands("MULTI", "SELECT 5", "FLUSHDB", "EXEC")
	for cut := range len(torn) {
		dir, path := writeWorkingFile(t, aof.Annotation(aof.NoteTime, int64(7)), whole, torn[:cut])
		j, err := openJournal(dir, Never)
		rig.Must(t, err)
		rig.Must(t, j.close())
		resumesAfterWhole := j.offset == int64(1000+len(whole)) && j.db == 2
		trimmed := bytes.HasSuffix(rig.ReadFile(t, path), whole)
		if !resumesAfterWhole || !trimmed {
			t.Fatalf("cut at %d: resumes at %d in database %d", cut, j.offset, j.db)
		}
	}
}

// After a crash, the start of the gap is known only from the file's time.
func TestFailedConnectionsDoNotShortenAGap(t *testing.T) {
	crashed := time.Unix(1_700_000_000, 0)
	for _, body := range [][]byte{commands("SET a 1"), commands("MULTI")} {
		dir, path := writeWorkingFile(t, body)
		rig.Must(t, os.Chtimes(path, crashed, crashed))
		f := &Follower{Dir: dir, Log: slog.Default(), Closed: func() {}}
		f.closeLastFile(time.Now())
		j, err := openJournal(dir, Never)
		rig.Must(t, err)
		rig.Must(t, j.close())
		if !j.upToDateAt.Equal(crashed) {
			t.Errorf("after %q, the journal claims to be whole up to %v", body, j.upToDateAt)
		}
	}
}
