package workdir

import (
	"errors"
	"os"
	"testing"

	"redoubt/internal/disk"
	"redoubt/internal/rig"
	"redoubt/transport"
)

const moreThanAnyDisk = 1 << 60

func TestReserve(t *testing.T) {
	for name, c := range map[string]struct{ setting, diskSize, serverDump, want int64 }{
		"as it is set":                      {setting: 500, diskSize: 1 << 40, want: 500},
		"a twentieth of a small disk":       {setting: -1, diskSize: 2000, want: 100},
		"a gibibyte of a large disk":        {setting: -1, diskSize: 1 << 40, want: 1 << 30},
		"with the next save, and a quarter": {setting: 500, serverDump: 400, want: 1000},
	} {
		d := newDir(t)
		rig.Must(t, os.Mkdir(d.Store(), 0o700))
		d.NoteServerDump(t.TempDir(), c.serverDump)
		if got := d.WithReserve(c.setting).Reserve(d.Store(), disk.Space{Total: c.diskSize}); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestScratchHasNoNameAndLeavesTheReserve(t *testing.T) {
	d := newDir(t).WithReserve(moreThanAnyDisk)
	scratch, err := d.NewScratch()
	rig.Must(t, err)
	defer scratch.File.Close()
	if _, err := scratch.Write([]byte("data")); !errors.Is(err, transport.ErrNoSpace) {
		t.Errorf("a write into the reserve gave %v", err)
	}
	if files, _ := os.ReadDir(d.Path()); len(files) > 0 {
		t.Errorf("the work directory holds %v", files)
	}
}

func TestASpoolFileAsksForRoomUntilThereIsSome(t *testing.T) {
	d := newDir(t)
	rig.Must(t, d.ResetSpool())
	d.NoteServerDump(d.Store(), moreThanAnyDisk)
	asked := 0
	spool, err := d.NewSpoolFile(func() bool {
		asked++
		if asked == 3 {
			d.NoteServerDump(d.Store(), 0)
		}
		return asked <= 3
	})
	rig.Must(t, err)
	defer spool.File.Close()
	_, err = spool.Write([]byte("data"))
	rig.Must(t, err)
	if got := rig.ReadFile(t, spool.File.Name()); string(got) != "data" || asked != 3 {
		t.Errorf("the file holds %q after %d calls", got, asked)
	}
}

func TestResetSpoolLeavesABackupThatIsAHardLink(t *testing.T) {
	d := newDir(t)
	spooled := rig.WriteFile(t, d.Path("spool", "data-1"), []byte("data"))
	backup := d.Path("backup")
	rig.Must(t, os.Link(spooled, backup))
	rig.Must(t, d.ResetSpool())
	if got := rig.ReadFile(t, backup); string(got) != "data" || exists(spooled) {
		t.Errorf("the backup holds %q, or the spool file is still there", got)
	}
}
