package agent

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// bound keeps the journal within its limit, and short enough to replay. What
// precedes the newest base can go, since that only shortens the window; else a
// new base is needed, and until it is there the follower pauses.
func (k *keeper) bound(ctx context.Context, j *job, chains []*history.Chain) {
	listing, _ := k.local.seen()
	segments, soft := listing.Segments, k.cfg.JournalLimit/4*3
	used := k.bytesUsed(segments)
	if used > soft || k.checkRoom(k.cfg.Store, 0) != nil {
		// Counting what may not go would ask for one snapshot after another.
		spared := j.spared(ctx, chains)
		segments = slices.DeleteFunc(slices.Clone(segments), func(e catalog.Entry) bool { return history.Overlaps(spared, e.ID) })
		used = k.bytesUsed(segments)
	}
	newest := j.newestData(ctx, k.local)
	live, _ := history.Needed(chains, newest.Add(24*time.Hour), newest)
	for _, e := range slices.Backward(segments) {
		if used <= soft && k.checkRoom(k.cfg.Store, 0) == nil || history.Overlaps(live, e.ID) {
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
		full = fmt.Errorf("it takes %s here, more than journal-limit, and waits for a new snapshot", human.Size(used))
	}
	k.mu.Lock()
	k.full = full
	k.mu.Unlock()
	if why := k.needsBase(chains, newest, used > soft); why != "" && time.Since(k.askedBase) > 2*time.Second {
		k.askedBase = time.Now()
		k.daemon.rebase(k.Agent, why)
	}
}

// bytesUsed is the size of the segments and the working files.
func (k *keeper) bytesUsed(segments []catalog.Entry) (used int64) {
	paths, _ := segment.WorkingFiles(k.workPath("journal"))
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			used += info.Size()
		}
	}
	for _, e := range segments {
		data, _ := e.Data()
		used += data.Size
	}
	return used
}

// spared is the journal that leads up to a collapse in keys. The newest backup's
// pin may be still to come.
func (j *job) spared(ctx context.Context, chains []*history.Chain) []catalog.Span {
	held := j.readPins(ctx)
	if ids := j.ids(); len(ids) > 0 {
		if m, err := j.manifest(ctx, ids[0]); err == nil {
			if full := j.lastFull(ctx, m.Manifest); full != nil && held[full.ID].ShrunkAt.IsZero() {
				held[full.ID] = catalog.Pin{ShrunkAt: m.ID.Time()}
			}
		}
	}
	return held.lastFullJournal(chains)
}

func (k *keeper) needsBase(chains []*history.Chain, newestData time.Time, nearLimit bool) string {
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
