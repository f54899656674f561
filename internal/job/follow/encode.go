package follow

import (
	"errors"
	"io"
	"math"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
)

// Encoder makes segments of plain journal.
type Encoder struct {
	Work *workdir.Dir
	// Packer is called only when there is something to pack.
	Packer func() (repo.Packer, error)
}

// Encode packs a stretch of journal up to its last safe point, as a segment at a level of
// merging. The payload is nil if that stretch changes no data. The scan says whether it was torn.
func (e Encoder) Encode(plain io.ReaderAt, level int) (*repo.Payload, *segment.Scanned, error) {
	scanned, err := segment.Scan(io.NewSectionReader(plain, 0, math.MaxInt64))
	if err != nil {
		return nil, nil, err
	}
	span := catalog.SpanOf(scanned)
	if scanned.Safe.Changes() == 0 || span.Line == "" {
		return nil, scanned, nil
	}
	packer, err := e.Packer()
	if err != nil {
		return nil, scanned, err
	}
	scanned.Level = level
	m := packer.NewManifest(span.ID(), catalog.KindAOF)
	m.Source = catalog.SourceJournal
	m.DataTime = scanned.Last
	m.Segment = &scanned.Summary

	stored, err := e.Work.NewScratch()
	if err != nil {
		return nil, scanned, err
	}
	err = packer.Pack(stored, m, func(w io.Writer) error {
		_, err := io.Copy(w, io.NewSectionReader(plain, 0, scanned.Safe.Bytes))
		return err
	})
	if err != nil {
		return nil, scanned, errors.Join(err, stored.File.Close())
	}
	payload, err := repo.NewPayload(m, stored.File)
	return payload, scanned, err
}
