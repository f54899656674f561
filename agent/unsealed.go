package agent

import (
	"io"
	"os"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// unsealed is a working file of the journal, standing in for the segment that it
// has not yet become. After a crash, the last seconds of writes are only there.
type unsealed struct {
	*catalog.Manifest
	file *os.File
}

func (u unsealed) reader() io.ReadCloser {
	return io.NopCloser(io.NewSectionReader(u.file, 0, u.Plain.Size))
}

// openUnsealed adds the working files to the job's view of the journal. It must
// precede the listing, so that one that is sealed meanwhile is not missed.
func (j *job) openUnsealed() {
	if len(j.places) == 0 || !j.local().isLocal() {
		return
	}
	paths, _ := segment.WorkingFiles(j.workPath("journal"))
	for _, path := range paths {
		file, err := os.Open(path)
		var s *segment.Scanned
		if err == nil {
			s, err = segment.Scan(file)
		}
		if err != nil && !os.IsNotExist(err) {
			j.warn("the journal's last writes cannot be read: %v", err)
		}
		if err != nil || s.Safe.Changes() == 0 || s.History() == "" {
			_ = file.Close() // it was only read, if it was opened
			continue
		}
		j.unsealed = append(j.unsealed, unsealed{&catalog.Manifest{ID: catalog.SpanOf(s).ID(), Plain: catalog.Sum{Size: s.Safe.Bytes}, Segment: &s.Summary}, file})
	}
}
