package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"redoubt/internal/config"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
	"redoubt/internal/watch/alert"
	"redoubt/transport"
)

// job is one piece of work on a set of places.
type job struct {
	*Agent
	places []*place
	// manifests caches by ID; a manifest is the same in every place.
	manifests sync.Map

	unsealed []unsealed

	mu       sync.Mutex
	warnings []string
	findings []alert.Finding
	// promised are pins that this job wants, whether or not a place took them.
	promised pins
}

// open prepares the local store, which comes first, and all targets.
func (a *Agent) open() *job { return a.openPlaces(a.allPlaces()...) }

func (a *Agent) allPlaces() []config.Place {
	return append([]config.Place{a.cfg.Local}, a.cfg.Targets...)
}

func (a *Agent) openPlaces(places ...config.Place) *job {
	j := &job{Agent: a}
	for _, settings := range places {
		p := &place{Place: settings}
		options, err := settings.Options()
		options.Log = a.log.With("place", p.Name)
		if p.err = err; err == nil {
			p.store, p.err = transport.Open(options)
		}
		j.places = append(j.places, p)
	}
	return j
}

// openFrom prepares the one place that --from names, or all if it is empty.
// With deleted, buckets also show what lies behind delete markers.
func (a *Agent) openFrom(from string, deleted bool) (*job, error) {
	places := a.allPlaces()
	if from != "" {
		p, err := a.namedPlace(from)
		if err != nil {
			return nil, err
		}
		places = []config.Place{p}
	}
	for i := range places {
		places[i].Link.S3.ShowDeleted = deleted && places[i].IsS3()
	}
	return a.openPlaces(places...), nil
}

func (a *Agent) namedPlace(from string) (config.Place, error) {
	if p := a.cfg.Place(from); p != nil {
		return *p, nil
	}
	if strings.Contains(from, "://") {
		return a.cfg.Target("from", from)
	}
	if dir, ok := existingDir(from); ok {
		return a.cfg.Target("from", config.FileURL(dir))
	}
	return config.Place{}, usage.Errorf("--from: %q is no file, directory or URL, nor one of the places: %s", from, placeNames(a.allPlaces()))
}

func placeNames(places []config.Place) string {
	names := make([]string, len(places))
	for i, p := range places {
		names[i] = p.Name
	}
	return strings.Join(names, ", ")
}

func (j *job) settings() []config.Place {
	places := make([]config.Place, len(j.places))
	for i, p := range j.places {
		places[i] = p.Place
	}
	return places
}

func (j *job) close() {
	for _, u := range j.unsealed {
		_ = u.file.Close() // it was only read
	}
	for _, p := range j.places {
		if p.store != nil {
			_ = p.store.Close() // all that matters was verified before
		}
	}
}

// warn logs a warning, and keeps it for the job's result.
func (j *job) warn(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	j.mu.Lock()
	defer j.mu.Unlock()
	if !slices.Contains(j.warnings, text) {
		j.warnings = append(j.warnings, text)
		j.log.Warn(text)
	}
}

// each works on all places side by side.
func (j *job) each(work func(i int, p *place)) {
	var wg sync.WaitGroup
	for i, p := range j.places {
		wg.Go(func() { work(i, p) })
	}
	wg.Wait()
}

// list refreshes a place's listing. One that has failed stays failed for this
// job, so that it costs its retries only once.
func (j *job) list(ctx context.Context, p *place) error {
	if _, err := p.seen(); err != nil {
		return err
	}
	return j.relist(ctx, p)
}

func (j *job) relist(ctx context.Context, p *place) error {
	objects, err := p.store.List(ctx, j.cfg.Name)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.listing, p.err = catalog.Read(j.cfg.Name, objects), err
	return err
}

// listAll refreshes all listings, and reports the places that gave none.
func (j *job) listAll(ctx context.Context) error {
	errs := make([]error, len(j.places))
	j.each(func(i int, p *place) {
		if err := j.list(ctx, p); err != nil {
			errs[i] = fmt.Errorf("%s could not be asked: %w", p.Name, err)
		}
	})
	return errors.Join(errs...)
}

// holdings finds the copies of a backup, in the order of the places.
func (j *job) holdings(id catalog.ID) []holding {
	var found []holding
	for _, p := range j.places {
		listing, _ := p.seen()
		for _, e := range listing.Find(id) {
			found = append(found, holding{p, e})
		}
	}
	return found
}

// ids lists the backups in any place, newest first.
func (j *job) ids() []catalog.ID { return idsIn(j.places, catalog.Listing.IDs) }

func (j *job) local() *place { return j.places[0] }
