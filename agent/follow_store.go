package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"redoubt/internal/catalog"
	"redoubt/internal/engine"
	"redoubt/internal/rdb"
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
	paths, _ := engine.WorkingFiles(k.workPath("journal"))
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
	s, err := engine.Scan(io.NewSectionReader(plain, 0, 1<<62))
	if err != nil {
		return err
	}
	if s.Torn != nil {
		k.log.Error("a working file of the journal is damaged; the writes after that point are lost", "offset", s.Safe.Bytes, "error", s.Torn)
	}
	if s.Safe.Changes() == 0 || s.Line == "" {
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
	m := k.newManifest(s.ID(), catalog.KindAOF, passphrase)
	m.Source, m.DataTime, m.Segment = "journal", s.Last, &s.Segment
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

// bound keeps the journal within its limit, and short enough to replay. What
// precedes the newest base can go, since that only shortens the window; else a
// new base is needed, and until it is there the follower pauses.
func (k *keeper) bound(ctx context.Context, j *job, chains []*engine.Chain) {
	listing, _ := k.local.seen()
	var used int64
	paths, _ := engine.WorkingFiles(k.workPath("journal"))
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			used += info.Size()
		}
	}
	for _, e := range listing.Segments {
		data, _ := e.Data()
		used += data.Size
	}
	soft := k.cfg.JournalLimit / 4 * 3
	newest := j.newestData(ctx, k.local)
	live, _ := engine.Needed(chains, newest.Add(24*time.Hour), newest)
	for _, e := range slices.Backward(listing.Segments) {
		if used <= soft && k.checkRoom(k.cfg.Store, 0) == nil || engine.Overlaps(live, e.ID) {
			continue
		}
		if slices.ContainsFunc(k.targets, func(s *shipper) bool { return !s.has(e.ID) }) || len(k.targets) == 0 {
			k.log.Warn("the journal is at its limit, so its oldest part is dropped though not every place has it", "segment", e.ID)
		}
		k.changing.Lock()
		if data, _ := e.Data(); (holding{k.local, e}).remove(ctx) == nil {
			used -= data.Size
		}
		k.changing.Unlock()
	}
	full := k.checkRoom(k.cfg.Store, 0)
	if used > k.cfg.JournalLimit {
		full = fmt.Errorf("it takes %s here, more than journal-limit, and waits for a new snapshot", humanize.IBytes(uint64(used)))
	}
	k.mu.Lock()
	k.full = full
	k.mu.Unlock()
	if why := k.needsBase(chains, newest, used > soft); why != "" && time.Since(k.askedBase) > 2*time.Second {
		k.askedBase = time.Now()
		k.daemon.rebase(k.Agent, why)
	}
}

func (k *keeper) needsBase(chains []*engine.Chain, newestData time.Time, nearLimit bool) string {
	if len(chains) == 0 {
		return ""
	}
	c := chains[len(chains)-1]
	if newestData.After(c.Last()) {
		return "" // a backup is ahead of the segments
	}
	base := c.Base(func(*catalog.Manifest) bool { return true })
	switch {
	case base == nil:
		return "the journal has no snapshot to be replayed on"
	case nearLimit && c.Growth(base.Position.Offset) > 0:
		return "the journal is near its limit"
	case k.cfg.RewritePercentage > 0 && c.Growth(base.Position.Offset) >= max(k.cfg.RewriteMinSize, base.Plain.Size*int64(k.cfg.RewritePercentage)/100, 1):
		return "the journal has outgrown its snapshot"
	}
	return ""
}
