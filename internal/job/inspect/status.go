// Package inspect holds the steps that look at backups and files: the status of each
// place, and the check of a dump or an AOF.
package inspect

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/retention"
)

// StatusOptions says how fresh a place's data must be.
type StatusOptions struct {
	// MaxAge is the limit at the source. A place gets its finest tier's period on top.
	MaxAge time.Duration
	Now    time.Time
	// OnStandby reports whether another agent has the job just now.
	OnStandby func(context.Context) bool
}

// Status judges every place by its latest listing.
func Status(ctx context.Context, r *repo.Repo, o StatusOptions) []workdir.PlaceStatus {
	all := make([]workdir.PlaceStatus, len(r.Places()))
	r.Each(func(i int, p *repo.Place) { all[i] = StatusOf(ctx, r, p, o) })
	return all
}

// StatusOf judges one place.
func StatusOf(ctx context.Context, r *repo.Repo, p *repo.Place, o StatusOptions) workdir.PlaceStatus {
	maxAge := p.MaxAge
	if maxAge == 0 {
		maxAge = o.MaxAge + p.Policy.Takes()[0].Period()
	}
	status := workdir.PlaceStatus{
		Place:         p.Name,
		Reachable:     p.Err() == nil,
		MaxAgeSeconds: int64(maxAge.Seconds()),
		Backups:       len(p.Listing().IDs()),
	}
	for _, c := range p.Backups() {
		status.Bytes += c.Size()
	}
	if mayLackData(ctx, r, p, o) {
		status.OK = true
		return status
	}
	m, err := newestWhole(ctx, r, p, o.Now)
	if err != nil {
		status.Problem = err.Error()
		return status
	}
	status.Newest = m.ID
	status.DataTime = m.DataTime
	status.Keys = m.Keys
	status.StoredSize = m.Stored.Size
	status.Problem = history.WrongDataDir(m)
	if status.Problem == "" {
		status.Problem = history.Staleness(m, o.Now, maxAge)
	}
	status.OK = status.Problem == ""
	return status
}

// StatusNow brings a remembered status up to date without asking the place, whose data has
// aged since.
func StatusNow(place string, known workdir.PlaceStatus, now time.Time) workdir.PlaceStatus {
	if known.Place == "" {
		known.Place = place
		known.Problem = "it has not been asked yet"
	}
	age := now.Sub(known.DataTime)
	wasFresh := known.OK && known.Newest != ""
	if wasFresh && age.Seconds() > float64(known.MaxAgeSeconds) {
		known.OK = false
		known.Problem = fmt.Sprintf("its newest data is %s old", human.Duration(age))
	}
	return known
}

// mayLackData excuses the local store, when the targets are what counts.
func mayLackData(ctx context.Context, r *repo.Repo, p *repo.Place, o StatusOptions) bool {
	if !p.IsLocal || !r.HasTargets() {
		return false
	}
	// A watchdog has no local backups, and the store that it sees may be another user's.
	if err := p.Err(); err != nil {
		return errors.Is(err, fs.ErrPermission) && len(p.Backups()) == 0
	}
	// A new pod has none either. An agent on standby has only old ones.
	return len(p.Backups()) == 0 || o.OnStandby(ctx)
}

// newestWhole reads the place's own manifests, since that proves the place readable.
func newestWhole(ctx context.Context, r *repo.Repo, p *repo.Place, now time.Time) (*catalog.Manifest, error) {
	if err := p.Err(); err != nil {
		return nil, fmt.Errorf("it could not be asked: %w", err)
	}
	backups := p.Backups()
	if len(backups) == 0 {
		return nil, fmt.Errorf("it has no backup of %q", r.Name())
	}
	problem := errors.New("all its backups are dated in the future; check the clocks")
	for _, c := range backups {
		if retention.InFuture(c.ID.Time(), now) {
			continue
		}
		m, err := c.Manifest(ctx)
		if err == nil && c.Matches(m) {
			return m.Manifest, nil
		}
		if err != nil && !errors.Is(err, catalog.ErrBadManifest) {
			return nil, fmt.Errorf("%s cannot be read: %w", c.ID, err)
		}
		problem = errors.New("none of its backups is whole; run `redoubt verify`")
	}
	return nil, problem
}
