package aof

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"

	"redoubt/internal/disk"
)

// Apply ends the AOF at a cut. Each file that changes or goes is kept beside it,
// under its name and suffix; Apply returns their paths.
func (f *Files) Apply(cut *Cut, suffix string) (kept []string, err error) {
	// The manifest goes first: a crash must not leave later writes after a hole.
	if later := f.parts[cut.part+1:]; len(later) > 0 {
		var lines bytes.Buffer
		for _, p := range f.parts[:cut.part+1] {
			lines.WriteString(p.line)
		}
		if err := replace(f.manifest, &lines, suffix); err != nil {
			return nil, err
		}
		kept = append(kept, f.manifest+suffix)
		// The server would take their names again.
		for _, p := range later {
			if err := os.Rename(p.file.Name(), p.file.Name()+suffix); err != nil {
				return kept, err
			}
			kept = append(kept, p.file.Name()+suffix)
		}
	}
	file := f.parts[cut.part].file
	return append(kept, file.Name()+suffix), replace(file.Name(), io.NewSectionReader(file, 0, cut.Offset), suffix)
}

// replace gives a file new content, with its old owner and mode.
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
	_ = f.Chown(owner.UID, owner.GID) // only root may, and others own it already
	_, err = io.Copy(f, content)
	if err := errors.Join(err, f.Chmod(old.Mode().Perm()), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Link(path, path+suffix); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	return disk.Sync(filepath.Dir(path))
}
