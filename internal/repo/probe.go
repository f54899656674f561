package repo

import (
	"bytes"
	"context"
	"time"

	"redoubt/transport"
)

// Probe is what came of doing to a small file all that a backup would.
type Probe struct {
	Proof transport.Proof
	// ReadBack says that the file came back as it was written.
	ReadBack bool
	// ClockSkew is zero if the place gives no times.
	ClockSkew time.Duration

	HashErr, ReadErr, DeleteErr error
}

// Probe writes, hashes, reads and deletes a small file. It fails only if it cannot write.
func (r *Repo) Probe(ctx context.Context, p *Place) (probe Probe, err error) {
	key := r.Name() + "/doctor-probe"
	content := []byte("Written by `redoubt doctor`. It is safe to delete.\n")
	probe.Proof, err = p.write(ctx, key, content)
	if err != nil {
		return probe, err
	}
	written := r.options.Now()

	// This shows whether a host can hash. A bucket has shown it by taking the file.
	if !p.IsS3 {
		digest, _ := transport.Sum(bytes.NewReader(content))
		probe.Proof, probe.HashErr = p.store.Check(ctx, key, digest)
	}

	got, err := p.read(ctx, key)
	probe.ReadErr = err
	probe.ReadBack = err == nil && bytes.Equal(got, content)

	objects, _ := p.store.List(ctx, r.Name())
	for _, object := range objects {
		if object.Key == key && !object.ModTime.IsZero() {
			probe.ClockSkew = object.ModTime.Sub(written).Abs()
		}
	}
	probe.DeleteErr = p.store.Delete(ctx, key)
	return probe, nil
}
