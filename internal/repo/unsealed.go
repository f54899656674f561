package repo

import (
	"io"
	"os"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/warning"
)

// unsealed is a working file of the journal, which stands in for the segment that it
// will become. After a crash, the last seconds of writes are only there.
type unsealed struct {
	manifest *catalog.Manifest
	file     *os.File
}

// OpenUnsealed adds the journal's working files to the repository, if that has the
// local store. Call it before List, so that a file which is sealed meanwhile is not missed.
func (r *Repo) OpenUnsealed() (warnings warning.List) {
	if len(r.places) == 0 || !r.Local().IsLocal {
		return nil
	}
	paths, _ := segment.WorkingFiles(r.options.Work.JournalDir())
	for _, path := range paths {
		err := r.openWorkingFile(path)
		if err != nil && !os.IsNotExist(err) {
			warnings.Addf("the journal's last writes cannot be read: %v", err)
		}
	}
	return warnings
}

func (r *Repo) openWorkingFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	scanned, err := segment.Scan(file)
	if err != nil {
		_ = file.Close() // The file was only read.
		return err
	}
	if scanned.Safe.Changes() == 0 || scanned.History() == "" {
		return file.Close()
	}
	m := &catalog.Manifest{
		ID:      catalog.SpanOf(scanned).ID(),
		Plain:   catalog.Sum{Size: scanned.Safe.Bytes},
		Segment: &scanned.Summary,
	}
	r.unsealed = append(r.unsealed, unsealed{m, file})
	return nil
}

// Unsealed reads the working file that holds a part of the stream. It is nil if none does.
func (r *Repo) Unsealed(part catalog.Span) io.Reader {
	for _, u := range r.unsealed {
		if history.SpanOf(u.manifest.ID).Contains(part) {
			return io.NewSectionReader(u.file, 0, u.manifest.Plain.Size)
		}
	}
	return nil
}
