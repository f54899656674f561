package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"redoubt/internal/aof"
	"redoubt/internal/catalog"
	"redoubt/internal/config"
	"redoubt/internal/engine"
	"redoubt/internal/pgp"
	"redoubt/internal/rdb"
	"redoubt/internal/source"
	"redoubt/retention"
	"redoubt/transport"
	"redoubt/verify"
)

// BackupOptions varies one backup.
type BackupOptions struct {
	// Time files the backup under an earlier date.
	Time    time.Time
	NoPrune bool

	// take, if set, replaces the configured source.
	take engine.Take
	// captured is called once the server is no longer needed.
	captured func(error)
}

// BackupResult describes a backup that was made.
type BackupResult struct {
	ID catalog.ID `json:"id"`
	// Keys is nil when the format is too new to count them.
	Keys       *int64      `json:"keys"`
	Verdict    rdb.Verdict `json:"verdict"`
	DataTime   time.Time   `json:"data_time"`
	Size       int64       `json:"size"`
	StoredSize int64       `json:"stored_size"`
	SHA1       string      `json:"sha1"`
	Copies     []Shipment  `json:"copies"`
	// Skipped are the places whose tiers had no need of this backup.
	Skipped  []string      `json:"skipped,omitempty"`
	Pruned   []PlacePruned `json:"pruned,omitempty"`
	Warnings []string      `json:"warnings,omitempty"`
}

// ErrIncomplete means that a backup was made, but some target lacks it or an
// earlier one.
var ErrIncomplete = errors.New("not every target is up to date")

// Backup takes a snapshot, stores it, ships it, prunes, and alerts. The result
// is nil only if no backup was made.
func (a *Agent) Backup(ctx context.Context, o BackupOptions) (*BackupResult, error) {
	if retention.InFuture(o.Time, a.now()) {
		return nil, config.Errorf("--time: %s is in the future", o.Time.Format(time.RFC3339))
	}
	j := a.open()
	defer j.close()
	return j.backup(ctx, o)
}

func (j *job) backup(ctx context.Context, o BackupOptions) (r *BackupResult, err error) {
	started, finish := time.Now(), j.heartbeat(ctx)
	defer func() {
		// A daemon that is told to stop has not failed.
		if !errors.Is(context.Cause(ctx), errStopping) || err == nil {
			j.reportBackup(ctx, r, err, time.Since(started))
			finish(err)
		}
	}()
	fresh, local, err := j.capture(ctx, o)
	if o.captured != nil {
		o.captured(err)
	}
	if err != nil {
		return nil, err
	}
	defer fresh.close()

	r = &BackupResult{
		ID: fresh.ID, Keys: fresh.Keys, Verdict: fresh.Verdict, DataTime: fresh.DataTime,
		Size: fresh.Plain.Size, StoredSize: fresh.Stored.Size, SHA1: fresh.Stored.SHA1,
	}
	j.judgeAge(fresh.Manifest, !o.Time.IsZero())
	shipments := j.ship(ctx, fresh, local, !o.NoPrune)
	for _, s := range shipments {
		if s.OK || s.err != nil {
			r.Copies = append(r.Copies, s)
		} else {
			r.Skipped = append(r.Skipped, s.Place)
		}
	}
	if !o.NoPrune && ctx.Err() == nil {
		r.Pruned, err = j.pruneAfter(ctx, fresh.ID, shipments)
	}
	r.Warnings = j.warnings
	if err = errors.Join(lacking(shipments), err); err != nil {
		err = fmt.Errorf("backup %s was made, but %w", r.ID, err)
	}
	return r, err
}

// capture turns a snapshot into a backup in the local store. Only this part
// holds the job lock, so that no slow target can delay the next snapshot.
func (j *job) capture(ctx context.Context, o BackupOptions) (fresh *payload, local Shipment, err error) {
	passphrase, err := j.cfg.WritePassphrase()
	if err != nil {
		return nil, local, err
	}
	from, err := j.sourceOptions()
	if err != nil {
		return nil, local, err
	}
	unlock, err := j.lockHeavy(ctx)
	if err != nil {
		return nil, local, err
	}
	defer unlock()
	if err := j.list(ctx, j.local()); err != nil {
		return nil, local, fmt.Errorf("read the local store: %w", err)
	}
	if o.take == nil {
		o.take = source.Take
	}
	snap, err := o.take(ctx, from)
	if err != nil {
		return nil, local, err
	}
	defer snap.Close()

	if snap.ServerDir != "" {
		j.dump.Store(&serverDump{snap.ServerDir, snap.Size})
	}
	spool, err := j.newSpool(ctx, !o.NoPrune)
	if err != nil {
		return nil, local, err
	}
	defer os.Remove(spool.file.Name())
	m := j.newManifest(catalog.NewID(cmp.Or(o.Time, snap.Taken, j.now()), j.ids()), snap.Kind, passphrase)
	fresh = &payload{record: record{Manifest: m}, file: spool.file}
	if err = j.encode(ctx, snap, passphrase, spool, m); err == nil {
		fresh.raw, err = catalog.Encode(m)
	}
	if err == nil {
		local, err = j.storeLocally(ctx, fresh, spool.key)
	}
	if err != nil {
		return nil, local, errors.Join(err, spool.file.Close())
	}
	return fresh, local, nil
}

func (j *job) local() *place { return j.places[0] }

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

// encode is the one pass over a snapshot: it is walked as it is packed. That
// fills in the rest of the manifest.
func (j *job) encode(ctx context.Context, snap *source.Snapshot, passphrase []byte, to io.Writer, m *catalog.Manifest) error {
	bar := j.env.Progress("backup", snap.Size)
	defer bar.Close()
	var content aof.Content
	err := j.pack(to, m, passphrase, func(w io.Writer) (err error) {
		content, err = aof.Walk(io.TeeReader(contextReader{ctx, snap}, io.MultiWriter(w, bar)), rdb.Options{Now: j.now()}, m.Kind == catalog.KindAOF, nil)
		return err
	})
	if err != nil {
		return fmt.Errorf("store the snapshot: %w", err)
	}
	if err := verify.Loadable(content.Summary); err != nil {
		return fmt.Errorf("%s was not stored: %w", snap.Path, err)
	}
	if content.Verdict == rdb.TooNew {
		j.warn("the dump's format is too-new for this version of Redoubt, so it is stored without being walked: %s", content.Problem)
	}
	m.Source, m.Server, m.GapSince = string(snap.Method), snap.Server, snap.GapSince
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

// storeLocally commits the spooled file. Daily and other copies follow when
// the local store is reconciled like any other place.
func (j *job) storeLocally(ctx context.Context, fresh *payload, spoolKey string) (Shipment, error) {
	var proof transport.Proof
	err := fresh.file.Sync()
	if err == nil {
		proof, err = j.commit(ctx, j.local(), retention.Hourly, fresh, spoolKey)
	}
	if err != nil {
		return Shipment{}, fmt.Errorf("write to the local store: %w", err)
	}
	j.manifests.Store(fresh.ID, fresh.record)
	return Shipment{Place: config.LocalName, OK: true, VerifiedBy: proof, Tiers: []retention.Tier{retention.Hourly}}, nil
}
