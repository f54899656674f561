package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/disk"
	"redoubt/internal/format/aof"
	"redoubt/internal/format/pgp"
	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
	"redoubt/retention"
	"redoubt/transport"
	"redoubt/verify"
)

// capture turns a snapshot into a backup in the local store. Only this part of
// a backup holds the job lock, so that no slow target can delay the next.
type capture struct {
	*job
	BackupOptions
	from       source.Options
	passphrase []byte
	// makeRoom is nil if nothing may be removed.
	makeRoom func() bool
}

func (j *job) capture(ctx context.Context, o BackupOptions) (fresh *payload, local Shipment, err error) {
	c := &capture{job: j, BackupOptions: o}
	if c.passphrase, err = j.cfg.WritePassphrase(); err != nil {
		return nil, local, err
	}
	if c.from, err = j.sourceOptions(); err != nil {
		return nil, local, err
	}
	unlock, err := j.lockHeavy(ctx)
	if err != nil {
		return nil, local, err
	}
	defer unlock()
	// A killed run's files go with the next. They are unlinked, never reused: a
	// backup may be a hard link to one.
	spools := j.workPath("spool")
	defer os.RemoveAll(spools)
	if err := errors.Join(os.RemoveAll(spools), disk.MakeDir(spools), j.list(ctx, j.local())); err != nil {
		return nil, local, fmt.Errorf("prepare the local store: %w", err)
	}
	if !o.NoPrune {
		// Only the holder of this lock adds to the local hourly tier.
		_ = j.local().sweep(ctx, path.Join(j.cfg.Name, string(retention.Hourly)), time.Now(), time.Now()) // pruning reports a failure
		c.makeRoom = j.roomMaker(ctx)
	}
	if j.cfg.Cluster {
		fresh, err = c.captureSet(ctx)
	} else {
		fresh, err = c.captureOne(ctx)
	}
	if err != nil {
		return nil, local, err
	}
	proof, err := c.storeLocally(ctx, fresh)
	if err != nil {
		fresh.close()
		return nil, local, fmt.Errorf("write to the local store: %w", err)
	}
	return fresh, Shipment{Place: config.LocalName, OK: true, VerifiedBy: proof, Tiers: []retention.Tier{retention.Hourly}}, nil
}

func (c *capture) captureOne(ctx context.Context) (*payload, error) {
	if c.take == nil {
		c.take = source.Take
	}
	snap, err := c.take(ctx, c.from)
	if err != nil {
		return nil, err
	}
	defer snap.Close()
	m := c.newManifest(catalog.NewID(cmp.Or(c.Time, snap.Taken, c.now()), c.ids()), snap.Kind, c.passphrase)
	if snap.Server.Cluster {
		c.noteSlots(ctx, m)
	}
	fresh := newPayload(record{Manifest: m})
	fresh.files[0], err = c.spool(ctx, snap, m)
	return fresh, err
}

// spool writes a snapshot's stored form, and fills in the rest of its manifest.
func (c *capture) spool(ctx context.Context, snap *source.Snapshot, m *catalog.Manifest) (*os.File, error) {
	if snap.ServerDir != "" {
		c.dump.Store(&serverDump{snap.ServerDir, snap.Size})
	}
	file, err := os.CreateTemp(c.workPath("spool"), "data-")
	if err != nil {
		return nil, fmt.Errorf("write to the local store: %w", err)
	}
	_ = disk.Adopt(file.Name()) // root can read it either way
	stopSyncing := disk.SyncEarly(file)
	if err := errors.Join(c.encode(ctx, snap, &spool{c.Agent, file, c.makeRoom}, m), stopSyncing()); err != nil {
		return nil, errors.Join(err, file.Close(), os.Remove(file.Name()))
	}
	return file, nil
}

// encode is the one pass over a snapshot: it is walked as it is packed.
func (c *capture) encode(ctx context.Context, snap *source.Snapshot, to io.Writer, m *catalog.Manifest) error {
	bar := c.env.Progress("backup", snap.Size)
	defer bar.Close()
	var content aof.Content
	err := c.pack(to, m, c.passphrase, func(w io.Writer) (err error) {
		content, err = aof.Walk(io.TeeReader(contextReader{ctx, snap}, io.MultiWriter(w, bar)), rdb.Options{Now: c.now()}, m.Kind == catalog.KindAOF, nil)
		return err
	})
	if err != nil {
		return fmt.Errorf("store the snapshot: %w", err)
	}
	if err := verify.Loadable(content.Summary); err != nil {
		return fmt.Errorf("%s was not stored: %w", snap.Path, err)
	}
	if content.Verdict == rdb.TooNew {
		c.warn("the dump's format is too-new for this version of Redoubt, so it is stored without being walked: %s", content.Problem)
	}
	m.Source, m.Server, m.GapSince, m.GapKeys = string(snap.Method), snap.Server, snap.GapSince, snap.GapKeys
	if m.Describe(content); m.Keys == nil && m.Kind == catalog.KindAOF {
		m.Keys = snap.LiveKeys()
	}
	if m.Server.CutOff && m.Keys != nil && *m.Keys == 0 {
		return errors.New("the server is an empty replica with no link to its primary; its emptiness must not become the latest backup")
	}
	// The data cannot be newer than the backup, whatever the server's clock says.
	m.DataTime = time.Unix(min(snap.DataTime(content.Summary).Unix(), m.ID.Time().Unix()), 0).UTC()
	return nil
}

func (a *Agent) newManifest(id catalog.ID, kind catalog.Kind, passphrase []byte) *catalog.Manifest {
	return &catalog.Manifest{Format: catalog.Format, Name: a.cfg.Name, ID: id, Kind: kind, Encrypted: passphrase != nil, Agent: a.env.Version}
}

// pack hashes, compresses, encrypts and hashes again what write writes, and
// notes the sums in the manifest.
func (a *Agent) pack(to io.Writer, m *catalog.Manifest, passphrase []byte, write func(io.Writer) error) error {
	plain, stored := verify.NewHash(), verify.NewHash()
	var sink io.WriteCloser = nopCloser{io.MultiWriter(to, stored)}
	if m.Encrypted {
		var err error
		if sink, err = pgp.NewWriter(sink, passphrase, m.PlainName(), a.cfg.Compression); err != nil {
			return err
		}
	}
	err := cmp.Or(write(io.MultiWriter(plain, sink)), sink.Close())
	m.Plain, m.Stored = catalog.SumOf(plain.Digest()), catalog.SumOf(stored.Digest())
	return err
}

// storeLocally commits the spooled files. Daily and other copies follow when
// the local store is reconciled like any other place.
func (c *capture) storeLocally(ctx context.Context, fresh *payload) (_ transport.Proof, err error) {
	if fresh.raw, err = catalog.Encode(fresh.Manifest); err != nil {
		return "", err
	}
	keys := make([]string, len(fresh.files))
	for i, file := range fresh.files {
		if err := file.Sync(); err != nil {
			return "", err
		}
		keys[i], _ = filepath.Rel(c.cfg.Store, file.Name())
	}
	c.manifests.Store(fresh.ID, fresh.record)
	return c.commit(ctx, c.local(), retention.Hourly, fresh, keys)
}

// takeFresh overrides the sources that may be old, or record no position in the
// stream of writes.
func takeFresh(ctx context.Context, o source.Options) (*source.Snapshot, error) {
	if o.Method == source.File || o.Method == source.AOF {
		o.Method = source.Auto
	}
	return source.Take(ctx, o)
}
