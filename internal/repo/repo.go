// Package repo sees the local store and all targets as one repository. It lists,
// reads, commits, ships, pins and removes backups, and is the only package that holds
// a transport.Store.
package repo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/transport"
)

// Progress shows a transfer of so many bytes, which are written to the result.
type Progress func(label string, total int64) io.WriteCloser

// Options is what all places have in common.
type Options struct {
	// Name is the data set's name.
	Name     string
	Work     *workdir.Dir
	Log      *slog.Logger
	Now      func() time.Time
	Progress Progress
	// Keyring opens what is copied from one target to another place. If it is zero,
	// nothing is opened.
	Keyring Keyring
	// Connect is transport.Open if nil.
	Connect func(transport.Options) (transport.Store, error)
}

// Repo is a set of places, open for one job. It is safe for concurrent use.
type Repo struct {
	options Options
	places  []*Place
	// manifests maps IDs to Records. A manifest is the same in every place.
	manifests sync.Map
	// unsealed is set before the job's work begins.
	unsealed []unsealed
	// hurry is nil unless the next List may give up on dead targets.
	hurry atomic.Pointer[Hurry]
}

// Open prepares the places. If the local store is among them, it comes first. A place
// that cannot be opened fails when it is listed, so that it never stops the others.
func Open(o Options, places ...Settings) *Repo {
	if o.Connect == nil {
		o.Connect = transport.Open
	}
	r := &Repo{options: o}
	for _, settings := range places {
		r.places = append(r.places, openPlace(o, settings))
	}
	return r
}

// View is a repository of places that are open already, with no manifest read yet.
// It needs no Close.
func (r *Repo) View(places ...*Place) *Repo { return &Repo{options: r.options, places: places} }

// Close ends the connections.
func (r *Repo) Close() {
	for _, u := range r.unsealed {
		_ = u.file.Close() // The file was only read.
	}
	for _, p := range r.places {
		p.close()
	}
}

// Name is the data set's name.
func (r *Repo) Name() string { return r.options.Name }

// Places lists the places in the order in which they were given.
func (r *Repo) Places() []*Place { return r.places }

// Local is the local store, of a repository that has it.
func (r *Repo) Local() *Place { return r.places[0] }

// Only is the place of a repository that has just one.
func (r *Repo) Only() *Place { return r.places[0] }

// Targets lists the places after the local store.
func (r *Repo) Targets() []*Place { return r.places[1:] }

// HasTargets reports whether there is a place beside the local store.
func (r *Repo) HasTargets() bool { return len(r.places) > 1 }

// PlaceNames names the places for a message.
func (r *Repo) PlaceNames() string {
	names := make([]string, len(r.places))
	for i, p := range r.places {
		names[i] = p.Name
	}
	return human.List(names)
}

// Each works on all places side by side.
func (r *Repo) Each(work func(i int, p *Place)) {
	var working sync.WaitGroup
	for i, p := range r.places {
		working.Go(func() { work(i, p) })
	}
	working.Wait()
}

// List renews every place's listing. The error names the places that gave none; each
// place also keeps its own.
func (r *Repo) List(ctx context.Context) error {
	errs := make([]error, len(r.places))
	hurry := r.hurry.Swap(nil)
	r.Each(func(i int, p *Place) {
		if err := hurry.list(ctx, p); err != nil {
			errs[i] = fmt.Errorf("%s could not be asked: %w", p.Name, err)
		}
	})
	return errors.Join(errs...)
}

// IDs lists the backups in any place, newest first.
func (r *Repo) IDs() []catalog.ID { return idsIn(r.places, catalog.Listing.IDs) }

// SegmentIDs lists the journal's segments in any place, newest first.
func (r *Repo) SegmentIDs() []catalog.ID { return idsIn(r.places, catalog.Listing.SegmentIDs) }

func idsIn(places []*Place, idsOf func(catalog.Listing) []catalog.ID) []catalog.ID {
	var ids []catalog.ID
	for _, p := range places {
		ids = append(ids, idsOf(p.Listing())...)
	}
	slices.Sort(ids)
	slices.Reverse(ids)
	return slices.Compact(ids)
}

// Copies finds the copies of a backup or a segment, in the order of the places.
func (r *Repo) Copies(id catalog.ID) []Copy {
	var copies []Copy
	for _, p := range r.places {
		copies = append(copies, p.Copies(id)...)
	}
	return copies
}

// NoSuchBackup is the error for an ID that no place lists.
func NoSuchBackup(name string, id catalog.ID) error {
	return fmt.Errorf("there is no backup %s of %q; `redoubt list` shows what there is", id, name)
}
