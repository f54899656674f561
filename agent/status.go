package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/watch/alert"
	"redoubt/retention"
)

// PlaceStatus says whether one place holds recent data.
type PlaceStatus struct {
	Place     string `json:"place"`
	OK        bool   `json:"ok"`
	Problem   string `json:"problem,omitempty"`
	Reachable bool   `json:"reachable"`
	// Newest is the newest backup that looks whole and is not dated in the future.
	Newest        catalog.ID `json:"newest,omitempty"`
	DataTime      time.Time  `json:"data_time,omitzero"`
	MaxAgeSeconds int64      `json:"max_age_seconds"`
	Keys          *int64     `json:"keys,omitempty"`
	StoredSize    int64      `json:"stored_size"`
	Backups       int        `json:"backups"`
	// Bytes counts each tier's copy, though some are hard links.
	Bytes int64 `json:"bytes"`
}

// StatusResult says whether every place holds recent data.
type StatusResult struct {
	Name   string        `json:"name"`
	OK     bool          `json:"ok"`
	Places []PlaceStatus `json:"places"`
	// Alerts are those open on this machine.
	Alerts []alert.Event `json:"alerts"`
}

// Status is the independent alarm. It needs only to list and read.
func (a *Agent) Status(ctx context.Context) (*StatusResult, error) {
	j := a.open()
	defer j.close()
	_ = j.listAll(ctx) // each place's status has its error
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	r := &StatusResult{Name: a.cfg.Name, Places: j.survey(ctx)}
	var errs []error
	for _, p := range r.Places {
		if j.find(alert.Stale, p.Place, p.Problem); !p.OK {
			errs = append(errs, fmt.Errorf("%s: %s", p.Place, p.Problem))
		}
	}
	j.report(ctx)
	r.OK, r.Alerts = len(errs) == 0, append([]alert.Event{}, a.notifier().Open()...)
	return r, errors.Join(errs...)
}

// survey judges every place by its latest listing, and remembers the figures.
func (j *job) survey(ctx context.Context) []PlaceStatus {
	all := make([]PlaceStatus, len(j.places))
	limit := j.maxAge()
	j.each(func(i int, p *place) { all[i] = j.placeStatus(ctx, p, limit) })
	j.updateState(func(st *state) {
		for _, s := range all {
			known := &st.place(s.Place).Status
			if s.Reachable {
				*known = s
			}
			known.Place, known.OK, known.Problem, known.Reachable, known.MaxAgeSeconds = s.Place, s.OK, s.Problem, s.Reachable, s.MaxAgeSeconds
		}
	})
	return all
}

func (j *job) placeStatus(ctx context.Context, p *place, limit time.Duration) PlaceStatus {
	limit = cmp.Or(p.MaxAge, limit+p.Policy.Takes()[0].Period())
	s := PlaceStatus{Place: p.Name, MaxAgeSeconds: int64(limit.Seconds())}
	listing, err := p.seen()
	s.Reachable, s.Backups = err == nil, len(listing.IDs())
	for _, e := range listing.Entries {
		data, _ := e.Data()
		s.Bytes += data.Size
	}
	switch {
	case p.isLocal() && len(j.places) > 1 && s.Backups == 0 && (err == nil || errors.Is(err, fs.ErrPermission)):
		// A watchdog, or a new pod, has no local backups.
	case p.isLocal() && len(j.places) > 1 && err == nil && j.standsBy(ctx):
		// What it made while on duty is bound to be old.
	case err != nil:
		s.Problem = "it could not be asked: " + err.Error()
	case s.Backups == 0:
		s.Problem = fmt.Sprintf("it has no backup of %q", j.cfg.Name)
	default:
		if m, err := j.newestWhole(ctx, p); err != nil {
			s.Problem = err.Error()
		} else {
			s.Newest, s.DataTime, s.Keys, s.StoredSize = m.ID, m.DataTime, m.Keys, m.Stored.Size
			s.Problem = staleText(m.Manifest, j.now(), limit)
		}
	}
	s.OK = s.Problem == ""
	return s
}

// newestWhole reads the place's own manifests, since that proves it readable.
func (j *job) newestWhole(ctx context.Context, p *place) (record, error) {
	listing, _ := p.seen()
	problem := errors.New("all its backups are dated in the future; check the clocks")
	for _, e := range listing.Entries {
		if retention.InFuture(e.ID.Time(), j.now()) {
			continue
		}
		h := holding{p, e}
		m, err := h.manifest(ctx)
		switch {
		case err == nil && h.matches(m):
			return m, nil
		case err == nil || errors.Is(err, catalog.ErrBadManifest):
			problem = errors.New("none of its backups is whole; run `redoubt verify`")
		default:
			return m, fmt.Errorf("%s cannot be read: %w", e.ID, err)
		}
	}
	return record{}, problem
}
