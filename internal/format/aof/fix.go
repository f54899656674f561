package aof

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"

	"redoubt/internal/disk"
)

// Apply ends the AOF at a cut. Each file that changes or is removed is kept beside
// the AOF, with suffix added to its name. Apply returns the paths of the kept files.
func (f *Files) Apply(cut *Cut, suffix string) (kept []string, err error) {
	// The later files go first: a crash must not leave later writes after a hole.
	if cut.part < len(f.parts)-1 {
		kept, err = f.dropPartsAfter(cut.part, suffix)
		if err != nil {
			return kept, err
		}
	}
	file := f.parts[cut.part].file
	kept = append(kept, file.Name()+suffix)
	err = replace(file.Name(), io.NewSectionReader(file, 0, cut.Offset), suffix)
	return kept, err
}

// dropPartsAfter takes the files after the index last out of the manifest, and then
// renames them. It returns the paths of the kept files.
func (f *Files) dropPartsAfter(last int, suffix string) (kept []string, err error) {
	var lines bytes.Buffer
	for _, p := range f.parts[:last+1] {
		lines.WriteString(p.line)
	}
	if err := replace(f.manifest, &lines, suffix); err != nil {
		return nil, err
	}
	kept = append(kept, f.manifest+suffix)

	// The files cannot keep their names, because the server would use those names again.
	for _, p := range f.parts[last+1:] {
		path := p.file.Name()
		if err := os.Rename(path, path+suffix); err != nil {
			return kept, err
		}
		kept = append(kept, path+suffix)
	}
	return kept, nil
}

// replace gives a file new content, with its old owner and mode. The old content
// is kept with suffix added to its name.
func replace(path string, content io.Reader, suffix string) error {
	old, err := os.Stat(path)
	if err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".redoubt-*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	owner := disk.OwnerOf(old)
	_ = f.Chown(owner.UID, owner.GID) // only root may; any other user is the owner already
	_, copyErr := io.Copy(f, content)
	chmodErr := disk.UnlessFixed(f.Chmod(old.Mode().Perm()))
	syncErr := f.Sync()
	if err := errors.Join(copyErr, chmodErr, syncErr, f.Close()); err != nil {
		return err
	}
	if err := disk.LinkOrCopy(path, path+suffix, old.Size()); err != nil {
		return err
	}
	if err := disk.Sync(path + suffix); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	return disk.Sync(filepath.Dir(path))
}
