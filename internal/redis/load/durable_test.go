package load

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func TestDataSurvivesKill(t *testing.T) {
	t.Parallel()
	from, d := filled(t, 500)
	for name, c := range map[string]struct {
		settings []string
		says     string
	}{
		"snapshots":       {[]string{"--save", "3600 1"}, "snapshot"},
		"everysec":        {[]string{"--appendonly", "yes"}, "synced to disk."},
		"always":          {[]string{"--appendonly", "yes", "--appendfsync", "always"}, "synced to disk."},
		"no fsync":        {[]string{"--appendonly", "yes", "--appendfsync", "no"}, "appendfsync no"},
		"hidden":          {[]string{"--rename-command", "CONFIG", ""}, "snapshot"},
		"hidden with AOF": {[]string{"--rename-command", "CONFIG", "", "--appendonly", "yes"}, "append-only"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			to := start(t, c.settings...)
			r := restore(t, at(to), Options{}, d)
			to.Kill()
			to.Restart()
			equal(t, "digest", to.Fingerprint(), from.Fingerprint())
			equal(t, "durable", r.Durable, true)
			mentions(t, r.Persistence, c.says)
		})
	}
}

func TestEarlierChildrenDoNotCount(t *testing.T) {
	t.Parallel()
	from, d := filled(t, 20)
	for _, command := range []string{"BGSAVE", "BGREWRITEAOF", "CONFIG SET appendonly yes"} {
		to := start(t, "--save", "3600 1", "--rdb-key-save-delay", "300000")
		to.Run("SET", "string:1", "keeps the child busy")
		to.Run(strings.Fields(command)...)
		to.Run("CONFIG", "SET", "rdb-key-save-delay", "0")
		restore(t, at(to), Options{Replace: true}, d)
		aof := to.ConfigGet(t.Context(), "appendonly").Val()["appendonly"]
		to.Kill()
		equal(t, command, rig.StartRedis(t, to.Dir, "--appendonly", aof).Fingerprint(), from.Fingerprint())
	}
}

func TestSaveThatCannotBeHad(t *testing.T) {
	t.Parallel()
	_, d := filled(t, 20)
	unsaved := func(to *rig.Redis, o Options, words ...string) {
		t.Helper()
		r, err := Into(t.Context(), at(to), []Dump{d}, o)
		fails(t, err, append(words, "would not survive")...)
		equal(t, "restored, durable", fmt.Sprint(r.Restored+r.Existing, r.Durable), "120 false")
	}
	denied := start(t, "--save", "3600 1", "--user", "default", "on", "nopass", "~*", "+@all", "-bgsave")
	unsaved(denied, Options{}, "+bgsave")
	unsaved(denied, Options{}, "+bgsave") // though all keys exist by now

	slow := start(t, "--save", "3600 1", "--rdb-key-save-delay", "1000000")
	unsaved(slow, Options{Timeout: time.Second}, "gave up after 1s")

	unforeseen := start(t, "--save", "3600", "1", "--rdbcompression", "no", "--set-proc-title", "no")
	unforeseen.Run("SET", "large", strings.Repeat("x", 200_000))
	rig.LimitFileSize(t, unforeseen, 100_000)
	unsaved(unforeseen, Options{}, "save failed")
	equal(t, "tries", strings.Count(unforeseen.Output(), "Background saving started"), maxSaves)

	managed := start(t, "--rename-command", "CONFIG", "", "--rename-command", "BGSAVE", "")
	r := restore(t, at(managed), Options{}, d)
	equal(t, "a managed server", r.Durable, false)
	mentions(t, fmt.Sprint(r.Warnings), "hides CONFIG GET", "cannot be asked to save")
}

func TestServerThatCannotSaveIsLeftAlone(t *testing.T) {
	t.Parallel()
	_, d := filled(t, 20)
	to := rig.StartUnprivilegedRedis(t, t.TempDir(), "--save", "3600", "1")
	rig.Must(t, os.Chmod(to.Dir, 0o555))
	refused(t, to, Options{}, d, "may not write")
	to.Run("SET", "still", "writable")
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	_, d := filled(t, 500)
	to := rig.StartRedis(t, rig.SmallDisk(t, 4<<20), "--save", "3600 1")
	free := rig.FillDisk(t, to.Dir, 64<<10)
	refused(t, to, Options{}, d, "free some space")
	free()
	fillMidway := &midway{1, func() { rig.FillDisk(t, to.Dir, 64<<10) }}
	_, err := Into(t.Context(), at(to), []Dump{d}, Options{Progress: fillMidway})
	fails(t, err, "would not survive", "free some space")
	equal(t, "saves", to.Field("rdb_saves"), "0")
}

// Redis 7.0 has no WAITAOF, so the test plays the server.
func TestWAITAOF(t *testing.T) {
	for reply, want := range map[string]bool{
		"*2\r\n:1\r\n:0\r\n":       true,
		"*2\r\n:0\r\n:1\r\n":       false,
		"-ERR unknown command\r\n": false,
	} {
		ours, theirs := net.Pipe()
		l := &link{conn: ours, replies: bufio.NewReader(ours)}
		go func() {
			defer theirs.Close()
			command := make([]byte, 100)
			n, _ := theirs.Read(command)
			if strings.HasPrefix(string(command[:n]), "*4\r\n$7\r\nWAITAOF\r\n$1\r\n1\r\n") {
				fmt.Fprint(theirs, reply)
			}
		}()
		equal(t, "a link that has not written", l.confirmsSync(), false)
		l.wrote = true
		equal(t, reply, l.confirmsSync(), want)
	}
}

func TestASecondRunSavesALargeValueThatTheFirstLeftUnsaved(t *testing.T) {
	t.Parallel()
	from := start(t)
	addMembers(from, "SADD", "large", 50_000)
	d := saved(t, from)
	to := start(t, "--save", "3600", "1")
	to.Run("ACL", "SETUSER", "default", "-bgsave")
	_, err := Into(t.Context(), at(to), []Dump{d}, Options{})
	fails(t, err, "would not survive")
	equal(t, "pieces were sent", calls(t, to, "sadd") > 1, true)

	to.Run("ACL", "SETUSER", "default", "+bgsave")
	restore(t, at(to), Options{}, d)
	to.Kill()
	to.Restart()
	equal(t, "digest", to.Fingerprint(), from.Fingerprint())
}
