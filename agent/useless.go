package agent

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/watch/alert"
	"redoubt/retention"
)

// This file finds backups that succeed and are useless: old data, or too little.

// maxAge is the oldest acceptable data at the source.
func (a *Agent) maxAge() time.Duration {
	if a.cfg.MaxAge > 0 {
		return a.cfg.MaxAge
	}
	if a.cfg.Schedule.Off() {
		return 2 * time.Hour
	}
	return max(2*a.cfg.Schedule.Period(a.now())+a.cfg.Jitter, time.Minute)
}

// staleText says why a backup's data is too old at that time, if it is.
func staleText(m *catalog.Manifest, now time.Time, limit time.Duration) string {
	switch age := now.Sub(m.DataTime); {
	case m.Server.CutOff:
		return fmt.Sprintf("%s is stale: it was taken from a replica that has lost its primary", m.ID)
	case age > limit:
		return fmt.Sprintf("%s is stale: its data is %s old, and max-age is %s", m.ID, human.Duration(age), human.Duration(limit))
	}
	return ""
}

// judgeAge raises or ends the stale alert. A dump that is filed under its own
// date says nothing about the present.
func (j *job) judgeAge(m *catalog.Manifest, backdated bool) {
	problem := staleText(m, m.ID.Time(), j.maxAge())
	if problem != "" {
		j.warn("%s", problem)
	}
	if !backdated {
		j.find(alert.Stale, "", problem)
	}
}

// judgeSize raises or ends the shrunk alert, and pins the last full backup.
func (j *job) judgeSize(ctx context.Context, m *catalog.Manifest) {
	full := j.lastFull(ctx, m)
	if full == nil {
		j.find(alert.Shrunk, "", "")
		return
	}
	problem := fmt.Sprintf("%s. That is pinned; if the loss was meant, `redoubt unpin %s` ends this alert", j.shrunkText(full, m), full.ID)
	j.warn("%s", problem)
	j.find(alert.Shrunk, "", problem)

	var period time.Duration
	for _, p := range j.places {
		period = max(period, p.Policy.Keep[retention.Daily], p.Policy.Keep[retention.Hourly])
	}
	pin := catalog.Pin{Reason: "the last full backup before " + string(m.ID), Until: j.now().Add(period).Truncate(time.Second), LastFull: true, ShrunkAt: m.ID.Time()}
	if !full.at.IsZero() {
		pin.FullAt, pin.FullKeys = full.at, full.keys
	}
	if old, pinned := j.readPins(ctx)[full.ID]; !pinned || !old.LastFull && pin.Outlasts(old) {
		j.promised = pins{full.ID: pin} // each place gets it as it catches up
	}
}

// fullData is the data from before a collapse in keys: a backup, or with at, the
// journal after it.
type fullData struct {
	ID     catalog.ID
	keys   int64
	at     time.Time
	shards []*catalog.Manifest
}

// shrunkText says how m has shrunk, and how to get the full data.
func (j *job) shrunkText(f *fullData, m *catalog.Manifest) string {
	part, was := f.shrunken(m, j.cfg.ShrinkLimit)
	name := string(m.ID)
	if part != m {
		name = fmt.Sprintf("shard %d of %s", part.Shard, m.ID)
	}
	text := fmt.Sprintf("%s has shrunk: it holds %d keys, against %d", name, *part.Keys, was)
	switch at := f.at.Format(time.RFC3339); {
	case !f.at.IsZero():
		return fmt.Sprintf("%s in the journal at %s; `redoubt restore --at %[2]s` gives that", text, at)
	case j.cfg.Follow || len(j.unsealed)+len(idsIn(j.places, catalog.Listing.SegmentIDs)) > 0:
		return fmt.Sprintf("%s in %s; `redoubt restore --before-flush`, or `--at` a time, adds the journal's writes up to the loss, and `redoubt restore %[2]s` gives that snapshot alone", text, f.ID)
	}
	return fmt.Sprintf("%s in %s; `redoubt restore %[2]s` gives that", text, f.ID)
}

// shrunken is m, or one of its shards, if that has lost more than the limit's
// share of the keys that it had. It is nil otherwise.
func (f *fullData) shrunken(m *catalog.Manifest, limit float64) (part *catalog.Manifest, was int64) {
	shrank := func(was int64, now *catalog.Manifest) bool {
		return now.Keys != nil && float64(was-*now.Keys) > limit*float64(was)
	}
	if shrank(f.keys, m) {
		return m, f.keys
	}
	for _, old := range f.shards {
		for _, now := range m.Shards {
			if old.Keys != nil && slices.Equal(old.Slots, now.Slots) && shrank(*old.Keys, now) {
				return now, *old.Keys
			}
		}
	}
	return nil, 0
}

// lastFull is the data from before m's keys collapsed, or nil if they did not.
func (j *job) lastFull(ctx context.Context, m *catalog.Manifest) *fullData {
	read := func(id catalog.ID) *catalog.Manifest {
		r, _ := j.manifest(ctx, id)
		return cmp.Or(r.Manifest, &catalog.Manifest{})
	}
	notEarlier := func(id catalog.ID) bool { return id >= m.ID }
	earlier := slices.DeleteFunc(j.ids(), notEarlier)
	if len(earlier) == 0 {
		return nil
	}
	var suspects []fullData
	suspect := func(f fullData) {
		if f.at.IsZero() {
			old := read(f.ID)
			f.keys, f.shards = *cmp.Or(old.Keys, new(int64)), old.Shards
		}
		suspects = append(suspects, f)
	}
	// A server that came back empty may have had all its keys in the journal alone.
	if !m.GapSince.IsZero() {
		suspect(fullData{ID: earlier[0], keys: m.GapKeys, at: m.GapSince})
	}
	// A collapse lasts until the keys come back, or its pin is lifted.
	for id, pin := range j.readPins(ctx) {
		if pin.LastFull && id < m.ID {
			suspect(fullData{ID: id, keys: pin.FullKeys, at: pin.FullAt})
		}
	}
	suspect(fullData{ID: earlier[0]})
	// A target's own last backup counts too: it may have been away at the collapse.
	for _, p := range j.places {
		listing, _ := p.seen()
		own := slices.DeleteFunc(listing.IDs(), notEarlier)
		if len(own) > 0 && slices.Contains(p.Policy.Takes(), retention.Hourly) && !p.isLocal() {
			suspect(fullData{ID: own[0]})
		}
	}
	slices.SortStableFunc(suspects, func(a, b fullData) int { return cmp.Compare(b.ID, a.ID) })
	for _, full := range suspects {
		since := earlier[:max(0, slices.Index(earlier, full.ID))]
		whole := func(m *catalog.Manifest) bool {
			part, _ := full.shrunken(m, j.cfg.ShrinkLimit)
			return part == nil
		}
		if !whole(m) && !slices.ContainsFunc(since, func(id catalog.ID) bool { return whole(read(id)) }) {
			return &full
		}
	}
	return nil
}
