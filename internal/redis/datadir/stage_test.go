package datadir

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/rig"
)

func newStage(t *testing.T, dir, only string) *Stage {
	t.Helper()
	s, err := NewStage(dir, only)
	rig.Must(t, err)
	t.Cleanup(func() { rig.Must(t, s.Close()) })
	return s
}

func wantContent(t *testing.T, path, want string) {
	t.Helper()
	if got := string(rig.ReadFile(t, path)); got != want {
		t.Errorf("%s holds %q, want %q", path, got, want)
	}
}

func wantData(t *testing.T, dir string, want ...string) {
	t.Helper()
	got, err := Data(dir, All(Names())...)
	rig.Must(t, err)
	if !slices.Equal(got, want) {
		t.Errorf("%q hold data, want %q", got, want)
	}
}

func TestInstallKeepsTheOldFilesAside(t *testing.T) {
	dir := t.TempDir()
	dump := rig.WriteFile(t, filepath.Join(dir, "dump.rdb"), []byte("old dump"))
	rig.WriteFile(t, filepath.Join(dir, "appendonly.aof"), []byte("old AOF"))
	s := newStage(t, dir, "")
	rig.WriteFile(t, s.Path("dump.rdb"), []byte("new dump"))
	wantContent(t, dump, "old dump")

	done, err := s.Install(All(Names()), nil, "token", time.Now())
	rig.Must(t, err)
	if !slices.Equal(done.Files, []string{dump}) {
		t.Errorf("installed %q", done.Files)
	}
	wantContent(t, dump, "new dump")
	wantData(t, dir, "dump.rdb")
	wantContent(t, filepath.Join(done.Aside, "dump.rdb"), "old dump")
	wantContent(t, filepath.Join(done.Aside, "appendonly.aof"), "old AOF")
	if !Remembers(dir, "token") || Remembers(dir, "another token") {
		t.Error("the directory does not remember exactly the token that was given")
	}
}

func TestUnfinishedRestoreCountsAsNoData(t *testing.T) {
	dir := t.TempDir()
	rig.WriteFile(t, filepath.Join(dir, "dump.rdb"), []byte("dump"))
	rig.WriteFile(t, filepath.Join(dir, tokenFile), []byte("token"))
	rig.Must(t, newStage(t, dir, "").markUnfinished())
	wantData(t, dir)
	if Remembers(dir, "token") {
		t.Error("an unfinished restore is remembered")
	}
}

func TestInstalledFilesAreOpenToTheGroupOnlyIfTheDirectoryIs(t *testing.T) {
	for dirMode, want := range map[fs.FileMode]fs.FileMode{0o755: 0o600, 0o775: 0o660, 0o777 | fs.ModeSticky: 0o600} {
		dir := t.TempDir()
		rig.Must(t, os.Chmod(dir, dirMode))
		s := newStage(t, dir, "dump.rdb")
		rig.WriteFile(t, s.Path("dump.rdb"), []byte("dump"))
		done, err := s.Install([]string{"dump.rdb"}, nil, "", time.Now())
		rig.Must(t, err)
		info, err := os.Stat(done.Files[0])
		rig.Must(t, err)
		if info.Mode() != want {
			t.Errorf("in a directory with mode %v, the dump has mode %v, want %v", dirMode, info.Mode(), want)
		}
	}
}

func TestOnlyRestoresOfDifferentFilesShareADirectory(t *testing.T) {
	dir := t.TempDir()
	newStage(t, dir, "a.rdb")
	newStage(t, dir, "b.rdb")
	_, err := NewStage(dir, "a.rdb")
	if err == nil || !strings.Contains(err.Error(), "another restore") {
		t.Errorf("a second restore of the same file gave: %v", err)
	}
}

func TestLeftoverLinkToLiveDataIsNotReused(t *testing.T) {
	dir := t.TempDir()
	live := rig.WriteFile(t, filepath.Join(dir, "dump.rdb"), []byte("live"))
	killed := newStage(t, dir, "")
	rig.Must(t, os.Link(live, killed.Path("dump.rdb")))
	rig.Must(t, killed.lock.Unlock())

	s := newStage(t, dir, "")
	rig.Must(t, os.WriteFile(s.Path("dump.rdb"), []byte("new"), 0o600))
	wantContent(t, live, "live")
}

func TestAddAOFChoosesTheLayoutAndDropsBytesAfterTheDump(t *testing.T) {
	dump := rig.WriteFile(t, filepath.Join(t.TempDir(), "dump.rdb"), []byte("dump and more"))
	names := Names()
	names.AOF = "my log"

	single := newStage(t, t.TempDir(), "")
	rig.Must(t, single.AddAOF(dump, rdb.Summary{Version: 9, Size: 4}, names))
	wantContent(t, single.Path("my log"), "dump")

	multiPart := newStage(t, t.TempDir(), "")
	rig.Must(t, multiPart.AddAOF(dump, rdb.Summary{Version: 10, Size: 4}, names))
	wantContent(t, multiPart.Path("appendonlydir", "my log.1.base.rdb"), "dump")
	wantContent(t, multiPart.Path("appendonlydir", "my log.manifest"), `file "my log.1.base.rdb" seq 1 type b`+"\n")
}

func TestWarningsOfFixedModesAndOwners(t *testing.T) {
	server := disk.Owner{UID: 999, GID: 999}
	for _, c := range []struct {
		got, wanted access
		want        string
	}{
		{got: access{server, 0o600}, wanted: access{server, 0o600}},
		{got: access{server, 0o700}, wanted: access{server, 0o600}},
		{got: access{server, 0o755}, wanted: access{server, 0o600}, want: "more open"},
		{got: access{disk.Owner{}, 0o777}, wanted: access{server, 0o660}, want: "more open"},
		{got: access{disk.Owner{}, 0o600}, wanted: access{server, 0o600}, want: "check that the server can read"},
		{got: access{server, 0o600}, wanted: access{server, 0o660}, want: "check that the server can read"},
	} {
		warnings := (&Stage{dir: "/data"}).compareAccess(c.got, c.wanted)
		silent := c.want == "" && len(warnings) == 0
		warned := c.want != "" && len(warnings) == 1 && strings.Contains(warnings[0], c.want)
		if !silent && !warned {
			t.Errorf("%v in place of %v gave %q, want %q", c.got, c.wanted, warnings, c.want)
		}
	}
}
