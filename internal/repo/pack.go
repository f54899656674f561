package repo

import (
	"io"
	"os"

	"redoubt/internal/format/seal"
	"redoubt/internal/repo/catalog"
	"redoubt/transport"
)

// Packer makes new backups and segments.
type Packer struct {
	// Name is the data set's name, and Version is Redoubt's.
	Name, Version string
	// Passphrase is nil if nothing is encrypted.
	Passphrase  []byte
	Compression int
}

// NewManifest starts the manifest of a backup, a shard or a segment.
func (p Packer) NewManifest(id catalog.ID, kind catalog.Kind) *catalog.Manifest {
	return &catalog.Manifest{
		Format:    catalog.Format,
		Name:      p.Name,
		ID:        id,
		Kind:      kind,
		Encrypted: p.Passphrase != nil,
		Agent:     p.Version,
	}
}

// Pack writes the stored form of all that write writes, and notes the sums in m.
func (p Packer) Pack(to io.Writer, m *catalog.Manifest, write func(plain io.Writer) error) error {
	options := seal.PackOptions{Name: m.PlainName(), Passphrase: p.Passphrase, Compression: p.Compression}
	packed, err := seal.Pack(to, options, write)
	if err != nil {
		return err
	}
	m.Plain = catalog.SumOf(transport.Digest(packed.Plain))
	m.Stored = catalog.SumOf(transport.Digest(packed.Stored))
	return nil
}

// Payload is a backup or a segment on its way to a place.
type Payload struct {
	Record
	// files holds each part's stored bytes. It is nil if they must be fetched.
	files []*os.File
}

// NewPayload takes over the files, one for each part of the finished manifest m. On an
// error it closes them.
func NewPayload(m *catalog.Manifest, files ...*os.File) (*Payload, error) {
	raw, err := catalog.Encode(m)
	payload := &Payload{Record: Record{m, raw}, files: files}
	if err != nil {
		payload.Close()
		return nil, err
	}
	return payload, nil
}

// Close closes the files. They have been synced, or were only read.
func (p *Payload) Close() {
	for _, file := range p.files {
		_ = file.Close()
	}
}
