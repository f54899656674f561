package workdir

import (
	"fmt"

	"redoubt/internal/disk"
	"redoubt/internal/human"
	"redoubt/transport"
)

// serverDump is where the server saves, and how much.
type serverDump struct {
	dir  string
	size int64
}

// NoteServerDump makes the reserve on the server's disk cover its next save.
func (d *Dir) NoteServerDump(dir string, size int64) {
	d.memory.serverDump.Store(&serverDump{dir, size})
}

// Reserve is the space to leave free on the disk that holds dir.
func (d *Dir) Reserve(dir string, space disk.Space) (bytes int64) {
	if disk.SameDevice(dir, d.options.Store) {
		bytes = d.options.Reserve
		if bytes < 0 {
			bytes = min(space.Total/20, 1<<30)
		}
	}
	dump := d.memory.serverDump.Load()
	if dump != nil && disk.SameDevice(dir, dump.dir) {
		bytes += dump.size + dump.size/4
	}
	return bytes
}

// CheckRoom returns a transport.ErrNoSpace unless size more bytes may go in dir.
func (d *Dir) CheckRoom(dir string, size int64) error {
	space, err := disk.SpaceAt(dir)
	if err != nil {
		return err
	}
	reserve := d.Reserve(dir, space)
	if space.Free-size >= reserve {
		return nil
	}
	return fmt.Errorf("%w in %s for %s more: %s is free, and %s must stay so "+
		"(store-reserve, and room for the server's dump); free some space or keep fewer backups",
		transport.ErrNoSpace, dir, human.Size(size), human.Size(space.Free), human.Size(reserve))
}

// CheckStoreRoom is CheckRoom for the local store.
func (d *Dir) CheckStoreRoom(size int64) error { return d.CheckRoom(d.options.Store, size) }
