package aof

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/rig"
)

func check(t *testing.T, path string) *Report {
	t.Helper()
	files, err := Open(path)
	rig.Must(t, err)
	defer files.Close()
	r, err := files.Check(rdb.Options{}, time.Time{})
	rig.Must(t, err)
	return r
}

func TestSamplesAndCorpus(t *testing.T) {
	for name, keys := range map[string]int64{"redis-7.0": 19, "redis-8.8": 24, "valkey-9.1": 21} {
		r := check(t, rig.Sample(name+"-appendonlydir"))
		countsFit := r.Keys == keys && r.Commands > 0
		if r.Verdict != rdb.Valid || !countsFit {
			t.Errorf("%s: %+v", name, r)
		}
	}
	corpus := os.Getenv("REDOUBT_CORPUS")
	if corpus == "" {
		return
	}
	const fileColumn, commandsColumn = 0, 6
	expected := rig.ReadFile(t, filepath.Join(corpus, "EXPECTED.tsv"))
	for line := range strings.Lines(string(expected)) {
		row := strings.Split(line, "\t")
		name := row[fileColumn]
		if !strings.HasSuffix(name, ".aof") {
			continue
		}
		r := check(t, filepath.Join(corpus, name))
		if r.Verdict != rdb.Valid || fmt.Sprint(r.Commands) != row[commandsColumn] {
			t.Errorf("%s: %s with %d commands, want %s", name, r.Verdict, r.Commands, row[commandsColumn])
		}
	}
}

// serverAOF is what a real server logs for plain commands, a transaction and a
// value larger than any buffer.
func serverAOF(t *testing.T) []byte {
	r := rig.StartRedis(t, t.TempDir(), "--appendonly", "yes", "--aof-timestamp-enabled", "yes")
	r.Run("SET", "a", "line one\r\nline two")
	r.Fill(1)
	r.Run("SET", "big", strings.Repeat("x", BufferSize+1))
	r.Run("INCR", "n")
	r.Stop()
	return rig.ReadFile(t, filepath.Join(r.Dir, "appendonlydir", "appendonly.aof.1.incr.aof"))
}

func TestVerdictsAgreeWithRedisCheckAOF(t *testing.T) {
	checker := rig.Need(t, "redis-check-aof")
	data := serverAOF(t)
	random := rand.New(rand.NewPCG(1, 2))
	path := filepath.Join(t.TempDir(), "x.aof")
	// redis-check-aof cannot judge a truncated annotation, so the first line stays whole.
	afterTimestamp := bytes.IndexByte(data, '\n') + 1
	for try := range 160 {
		at := afterTimestamp + random.IntN(1100)
		variant := data[:at]
		want := rdb.Truncated
		switch try % 4 {
		case 0:
			variant = data[:len(data)-random.IntN(100)]
		case 1:
			at += bytes.Index(data[at:], []byte("\r\n$")) + 2
			variant = slices.Concat(data[:at], []byte("!"), data[at+1:])
			want = rdb.Damaged
		}
		r := check(t, rig.WriteFile(t, path, variant))
		out, err := exec.Command(checker, path).CombinedOutput()
		if err == nil {
			want = rdb.Valid
		}
		if r.Verdict != want {
			t.Fatalf("try %d: we say %s (%s), and redis-check-aof:\n%s", try, r.Verdict, r.Problem, out)
		}
		namesCut := err != nil && bytes.Contains(out, []byte("ok_up_to"))
		if namesCut && !bytes.Contains(out, fmt.Appendf(nil, "ok_up_to=%d,", r.Trim.Offset)) {
			t.Fatalf("try %d: we cut at %d, and redis-check-aof:\n%s", try, r.Trim.Offset, out)
		}
	}
}

func TestDamagedLengthIsNoCutTail(t *testing.T) {
	data := slices.Concat(Command("SET", "a", strings.Repeat("x", 100)), Command("SET", "b", "2"))
	path := rig.WriteFile(t, filepath.Join(t.TempDir(), "x.aof"), bytes.Replace(data, []byte("$100"), []byte("$900"), 1))
	if r := check(t, path); r.Verdict != rdb.Damaged || r.Trim.Lost != int64(len(data)) {
		t.Errorf("%s, %+v", r.Verdict, r.Trim)
	}
}

func TestCommandsAfterATooNewDump(t *testing.T) {
	dump := []byte("REDIS0042unknown\xFF")
	dump = binary.LittleEndian.AppendUint64(dump, rdb.CRC64(0, dump))
	whole := string(slices.Concat(SelectCommand(20), Command("SET", "a", "1")))
	for tail, want := range map[string]rdb.Verdict{"": rdb.TooNew, "*2\r\n": rdb.Truncated, "junk": rdb.Damaged} {
		c, err := Walk(strings.NewReader(string(dump)+whole+tail), rdb.Options{}, false, nil)
		verdictFits := err == nil && c.Verdict == want
		readAllCommands := c.Commands == 2 && c.MaxDB == 20 && c.Safe.Bytes == int64(len(dump)+len(whole))
		if !verdictFits || !readAllCommands {
			t.Errorf("ending in %q: %s with %d commands, safe up to %d: %v", tail, c.Verdict, c.Commands, c.Safe.Bytes, err)
		}
	}
}

// A pipe has the size 0, and an empty AOF is valid.
func TestPipeIsNoEmptyAOF(t *testing.T) {
	r, w, err := os.Pipe()
	rig.Must(t, err)
	defer r.Close()
	defer w.Close()
	if _, err := Open(fmt.Sprint("/dev/fd/", r.Fd())); err == nil {
		t.Error("it was opened")
	}
}

func TestLongManifestIsNotCutShort(t *testing.T) {
	dir := t.TempDir()
	rig.WriteFile(t, filepath.Join(dir, "base"), nil)
	manifest := "file base seq 1 type b\n" + strings.Repeat("#\n", maxManifest/2) + "file gone seq 1 type i\n"
	rig.WriteFile(t, filepath.Join(dir, "x.manifest"), []byte(manifest))
	if _, err := Open(dir); !errors.Is(err, ErrBrokenSet) {
		t.Errorf("got %v", err)
	}
}

func TestManifests(t *testing.T) {
	parts, err := parseManifest("# note\n" +
		"FILE 'it\\'s' seq 7 type i startoffset 5\n" +
		"file \"a \\x41\\\"\" type base seq 1\n" +
		"file gone seq 3 type h\n")
	namesFit := len(parts) == 2 && parts[0].name == `a A"` && parts[1].name == "it's"
	if err != nil || !namesFit {
		t.Errorf("%v, %v", parts, err)
	}
	for _, text := range []string{
		"",
		"\n",
		"file a seq 1 type b",
		"file ../a seq 1 type b\n",
		"file a seq 0 type b\n",
		"file a seq 1 type x\n",
		"file \"a seq 1 type b\n",
		"file a seq 1 type b\nfile b seq 2 type b\n",
		"file a seq 2 type i\nfile b seq 2 type i\n",
	} {
		if _, err := parseManifest(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzManifest(f *testing.F) {
	f.Add("file \"a\\x2fb\" seq 1 type b\nfile 'c' seq 1 type i\n")
	f.Fuzz(func(t *testing.T, text string) {
		parts, _ := parseManifest(text)
		for _, p := range parts {
			if filepath.Dir(filepath.Join("/d", p.name)) != "/d" {
				t.Fatalf("%q leaves the directory", p.name)
			}
		}
	})
}

func FuzzWalk(f *testing.F) {
	huge := []byte("*999999999999\r\n$999999999999\r\n")
	f.Add(slices.Concat(Annotation(NoteTime, "1"), Command("MULTI"), SelectCommand(1), Command("EXEC"), huge))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := Walk(bytes.NewReader(data), rdb.Options{}, true, nil)
		if err != nil || c.Total != int64(len(data)) {
			t.Fatalf("read %d of %d bytes: %v", c.Total, len(data), err)
		}
		if c.Safe.Bytes > 0 {
			again, _ := Walk(io.LimitReader(bytes.NewReader(data), c.Safe.Bytes), rdb.Options{}, true, nil)
			if again.Verdict != rdb.Valid && again.Verdict != rdb.TooNew {
				t.Fatalf("the safe cut gives %s", again.Problem)
			}
		}
	})
}
