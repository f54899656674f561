package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/retention"
)

// Listed is one backup and where it is.
type Listed struct {
	ID    catalog.ID       `json:"id"`
	Tiers []retention.Tier `json:"tiers"`
	// Keys is nil when they could not be counted, or the manifest not be read.
	Keys       *int64       `json:"keys"`
	Pinned     bool         `json:"pinned"`
	Places     []string     `json:"places"`
	Time       time.Time    `json:"time"`
	DataTime   time.Time    `json:"data_time,omitzero"`
	Size       int64        `json:"size"`
	StoredSize int64        `json:"stored_size"`
	Shards     int          `json:"shards,omitempty"`
	Pin        *catalog.Pin `json:"pin,omitempty"`
	Journal    *Reach       `json:"journal,omitempty"`
	// GapSince is when the journal broke off, if this backup started it anew.
	GapSince time.Time `json:"gap_since,omitzero"`
	// Problem says why the backup, or a copy that Places leaves out, is of no use.
	Problem string `json:"problem,omitempty"`
}

// List describes the backups, oldest first, in one place or all. With an error
// it still returns what the other places hold.
func (a *Agent) List(ctx context.Context, from string, deleted bool) ([]Listed, error) {
	j, err := a.openFrom(from, deleted)
	if err != nil {
		return nil, err
	}
	defer j.close()
	j.openUnsealed()
	if err = j.listAll(ctx); len(j.ids()) == 0 {
		if err == nil { // a dead place would be waited for again
			if doubt := j.confirmEmpty(ctx); !errors.Is(doubt, errNoBackups) {
				j.warn("%v", doubt)
			}
		}
		j.hintAtNames(ctx)
	}
	return j.describeAll(ctx), err
}

func (j *job) describeAll(ctx context.Context) []Listed {
	ids, held := j.ids(), j.readPins(ctx)
	slices.Reverse(ids)
	all := make([]Listed, len(ids))
	reaches := j.reaches(ctx)
	inParallel(len(ids), func(i int) {
		all[i] = j.describe(ctx, ids[i], held)
		all[i].Journal = reaches[ids[i]]
	})
	return all
}

// inParallel overlaps the round trips of many small reads.
func inParallel(n int, do func(i int)) {
	var group errgroup.Group
	group.SetLimit(16)
	for i := range n {
		group.Go(func() error {
			do(i)
			return nil
		})
	}
	_ = group.Wait() // do keeps its own errors
}

func (j *job) describe(ctx context.Context, id catalog.ID, held pins) Listed {
	l := Listed{ID: id, Time: id.Time(), Places: []string{}}
	if pin, ok := held[id]; ok {
		l.Pinned, l.Pin = true, &pin
	}
	m, err := j.manifest(ctx, id)
	if l.Problem = human.Error(err); err == nil {
		l.Keys, l.DataTime, l.Size, l.StoredSize, l.GapSince = m.Keys, m.DataTime, m.Plain.Size, m.Stored.Size, m.GapSince
		l.Shards = len(m.Shards)
	}
	for _, h := range j.holdings(id) {
		l.Tiers = appendNew(l.Tiers, h.Tier)
		if err == nil && !h.matches(m) {
			l.Problem = "the data in " + h.String() + " is missing or of the wrong size"
		} else {
			l.Places = appendNew(l.Places, h.place.Name)
		}
	}
	slices.SortFunc(l.Tiers, func(a, b retention.Tier) int { return int(a.Period().Hours() - b.Period().Hours()) })
	return l
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
