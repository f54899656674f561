package repo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"redoubt/internal/warning"
	"redoubt/transport"
)

// ProbeLock is the lock that a probe gets, unless the bucket demands a longer one. S3 allows a clock to be as far off.
const ProbeLock = 15 * time.Minute

const probeContent = "Written by `redoubt doctor`. It is safe to delete.\n"

// Probe is what came of doing to a small file all that a backup would.
type Probe struct {
	Proof transport.Proof
	// ReadBack says that the file came back as it was written.
	ReadBack bool
	// ClockSkew is zero if the place gives no times.
	ClockSkew time.Duration
	// AskedForLock says that the place has lock-for.
	AskedForLock bool
	// Warnings say what the transport could not make sure of.
	Warnings warning.List

	HashErr, ReadErr, DeleteErr, LockErr, ClassErr error
}

// Probe writes, hashes, reads and deletes a small file. It fails only if it cannot write.
func (r *Repo) Probe(ctx context.Context, p *Place) (Probe, error) {
	link, err := p.Link()
	if err != nil {
		return Probe{}, err
	}
	// With a short lock, no probe outlives its use for long.
	short := link
	short.S3.LockFor = min(link.S3.LockFor, ProbeLock)
	probe, err := r.probeWith(ctx, p, short)
	policyMayDemandLongLock := errors.Is(err, fs.ErrPermission) && link.S3.LockFor > ProbeLock
	if policyMayDemandLongLock {
		return r.probeWith(ctx, p, link)
	}
	return probe, err
}

func (r *Repo) probeWith(ctx context.Context, p *Place, link transport.Options) (probe Probe, _ error) {
	probe.AskedForLock = p.IsS3 && link.S3.LockFor > 0
	trial := r.openForProbe(p, link, false)
	defer trial.close()
	if err := trial.Err(); err != nil {
		return probe, err
	}
	if err := trial.probe(ctx, &probe); err != nil {
		return probe, err
	}
	if p.IsS3 && link.S3.StorageClass != "" {
		probe.ClassErr = r.probeClass(ctx, p, link)
	}
	return probe, nil
}

// openForProbe opens a place anew. With asData, a probe gets the storage class of the data files.
func (r *Repo) openForProbe(p *Place, link transport.Options, asData bool) *Place {
	link.Bulk = func(string) bool { return asData }
	settings := p.Settings
	settings.Link = func() (transport.Options, error) { return link, nil }
	return openPlace(r.options, settings)
}

func (p *Place) probe(ctx context.Context, probe *Probe) (err error) {
	key := p.dataSet + "/doctor-probe"
	content := []byte(probeContent)
	probe.Proof, err = p.write(ctx, key, content)
	if errors.Is(err, transport.ErrNotLocked) {
		probe.LockErr = err
	} else if err != nil {
		return err
	}
	written := p.now()
	probe.Warnings = p.storeWarnings()

	// This shows whether a host can hash. A bucket has shown it by taking the file.
	if !p.IsS3 {
		digest, _ := transport.Sum(bytes.NewReader(content))
		probe.Proof, probe.HashErr = p.store.Check(ctx, key, digest)
	}

	got, err := p.read(ctx, key)
	probe.ReadErr = err
	probe.ReadBack = err == nil && bytes.Equal(got, content)

	// A place that cannot be listed has failed already.
	_ = p.walk(ctx, p.dataSet, "", func(object transport.Object) error {
		if object.Key != key {
			return nil
		}
		if !object.ModTime.IsZero() {
			probe.ClockSkew = object.ModTime.Sub(written).Abs()
		}
		return errStop
	})
	probe.DeleteErr = p.store.Delete(ctx, key)
	return nil
}

// probeClass uses a file of its own, because an archived file cannot be read back.
func (r *Repo) probeClass(ctx context.Context, p *Place, link transport.Options) error {
	trial := r.openForProbe(p, link, true)
	defer trial.close()
	if err := trial.Err(); err != nil {
		return err
	}
	key := p.dataSet + "/doctor-probe-class"
	_, err := trial.write(ctx, key, []byte(probeContent))
	_ = trial.store.Delete(ctx, key) // The first probe reports a place that cannot delete.
	if err == nil || errors.Is(err, transport.ErrNotLocked) {
		return nil
	}
	return fmt.Errorf("cannot write in the storage class %s: %w", strings.ToUpper(link.S3.StorageClass), err)
}
