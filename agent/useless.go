package agent

import (
	"context"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/alert"
	"redoubt/internal/catalog"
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
		return fmt.Sprintf("%s is stale: its data is %s old, and max-age is %s", m.ID, spanText(age), spanText(limit))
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
	problem := fmt.Sprintf("%s, which is pinned; if the loss was meant, `redoubt unpin %s` ends this alert", shrunkText(m, full), full.ID)
	j.warn("%s", problem)
	j.find(alert.Shrunk, "", problem)

	var period time.Duration
	for _, p := range j.places {
		period = max(period, p.Policy.Keep[retention.Daily], p.Policy.Keep[retention.Hourly])
	}
	pin := catalog.Pin{Reason: "the last full backup before " + string(m.ID), Until: j.now().Add(period).Truncate(time.Second), LastFull: true}
	if old, pinned := j.readPins(ctx)[full.ID]; !pinned || !old.LastFull && pin.Outlasts(old) {
		j.promised = pins{full.ID: pin} // each place gets it as it catches up
	}
}

func shrunkText(m, full *catalog.Manifest) string {
	return fmt.Sprintf("%s has shrunk: it holds %d keys, against %d in %s", m.ID, *m.Keys, *full.Keys, full.ID)
}

// lastFull is the backup from before m's keys collapsed, or nil if they did not.
func (j *job) lastFull(ctx context.Context, m *catalog.Manifest) *catalog.Manifest {
	read := func(id catalog.ID) *catalog.Manifest {
		r, _ := j.manifest(ctx, id)
		return r.Manifest
	}
	shrank := func(from, to *catalog.Manifest) bool {
		return from != nil && to != nil && from.Keys != nil && to.Keys != nil &&
			float64(*from.Keys-*to.Keys) > j.cfg.ShrinkLimit*float64(*from.Keys)
	}
	notEarlier := func(id catalog.ID) bool { return id >= m.ID }
	earlier := slices.DeleteFunc(j.ids(), notEarlier)
	if len(earlier) == 0 {
		return nil
	}
	// A target's own last backup counts too: it may have been away at the collapse.
	suspects := []catalog.ID{earlier[0]}
	for _, p := range j.places {
		listing, _ := p.seen()
		own := slices.DeleteFunc(listing.IDs(), notEarlier)
		if len(own) > 0 && slices.Contains(p.Policy.Takes(), retention.Hourly) && !p.isLocal() {
			suspects = append(suspects, own[0])
		}
	}
	// A collapse lasts until the keys come back, or its pin is lifted.
	for id, pin := range j.readPins(ctx) {
		if pin.LastFull && id < m.ID {
			suspects = append(suspects, id)
		}
	}
	slices.Sort(suspects)
	for _, id := range slices.Backward(suspects) {
		full, since := read(id), earlier[:max(0, slices.Index(earlier, id))]
		if shrank(full, m) && !slices.ContainsFunc(since, func(id catalog.ID) bool { return !shrank(full, read(id)) }) {
			return full
		}
	}
	return nil
}
