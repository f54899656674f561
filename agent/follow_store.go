package agent

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// sealAll stores working files as the follower closes them, and retries each second.
func (k *keeper) sealAll(ctx context.Context) {
	for retry := time.Tick(time.Second); ctx.Err() == nil; {
		k.note("storing", k.sealClosed(ctx))
		select {
		case <-ctx.Done():
		case <-k.closed:
		case <-retry:
		}
	}
}

func (k *keeper) sealClosed(ctx context.Context) error {
	paths, _ := segment.WorkingFiles(k.workPath("journal"))
	for _, path := range paths[:max(0, len(paths)-1)] {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		// If a crash comes before the removal, the same segment is just stored again.
		if err := errors.Join(k.seal(ctx, file, 0), file.Close()); err != nil {
			return err
		}
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	return nil
}

// seal encrypts a stretch of plain journal and commits it to the local store.
func (k *keeper) seal(ctx context.Context, plain *os.File, level int) error {
	s, err := segment.Scan(io.NewSectionReader(plain, 0, 1<<62))
	if err != nil {
		return err
	}
	if s.Torn != nil {
		k.log.Error("a working file of the journal is damaged; the writes after that point are lost", "offset", s.Safe.Bytes, "error", s.Torn)
	}
	if s.Safe.Changes() == 0 || catalog.SpanOf(s).Line == "" {
		return nil
	}
	passphrase, err := k.cfg.WritePassphrase()
	if err != nil {
		return err
	}
	scratch, err := k.newScratch()
	if err != nil {
		return err
	}
	s.Level = level
	m := k.newManifest(catalog.SpanOf(s).ID(), catalog.KindAOF, passphrase)
	m.Source, m.DataTime, m.Segment = "journal", s.Last, &s.Summary
	data := &payload{record{Manifest: m}, []*os.File{scratch.file}}
	defer data.close()
	err = k.pack(scratch, m, passphrase, func(w io.Writer) error {
		_, err := io.Copy(w, io.NewSectionReader(plain, 0, s.Safe.Bytes))
		return err
	})
	if err == nil {
		data.raw, err = catalog.Encode(m)
	}
	if err != nil {
		return err
	}
	k.changing.Lock()
	defer k.changing.Unlock()
	if _, err := k.job().commit(ctx, k.local, catalog.Journal, data, nil); err != nil {
		return err
	}
	for _, target := range k.targets {
		nudge(target.wake)
	}
	return nil
}

// maintain merges segments, bounds the journal, and asks for new bases.
func (k *keeper) maintain(ctx context.Context) {
	// Manifests never change, so one job's cache serves for long.
	j, renewed := k.job(), time.Now()
	unmergeable := map[catalog.ID]bool{}
	for ticker, made := time.Tick(500*time.Millisecond), -1; ctx.Err() == nil; {
		if time.Since(renewed) > 5*time.Minute {
			j, renewed, made = k.job(), time.Now(), -1
		}
		// Backups and pruning change the store behind our back.
		if _, err := k.local.seen(); err != nil || made != k.daemon.progress() {
			made = k.daemon.progress()
			k.relist(ctx)
		}
		chains, _ := j.chains(ctx, k.local)
		k.bound(ctx, j, chains)
		for _, c := range chains {
			if run := c.NextMerge(func(id catalog.ID) bool { return unmergeable[id] }); run != nil {
				if err := k.merge(ctx, j, run); err != nil && ctx.Err() == nil {
					k.log.Warn("segments stay unmerged", "first", run[0].ID, "error", err)
					unmergeable[run[0].ID] = true
				}
				break
			}
		}
		k.tell(ctx)
		select {
		case <-ctx.Done():
		case <-ticker:
		}
	}
}

// merge stores a run of segments as one. The parts go only after that, in every
// place, so a crash leaves at worst an overlap, which a replay skips.
func (k *keeper) merge(ctx context.Context, j *job, run []*catalog.Manifest) error {
	all, err := k.newScratch()
	if err != nil {
		return err
	}
	defer all.file.Close()
	for _, m := range run {
		if _, err := j.unpack(ctx, m.ID, 0, all.file, rdb.Options{}); err != nil {
			return err
		}
	}
	if err := k.seal(ctx, all.file, run[0].Segment.Level+1); err != nil {
		return err
	}
	k.changing.Lock()
	defer k.changing.Unlock()
	return j.dropMerged(ctx, k.local)
}
