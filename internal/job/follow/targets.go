package follow

import (
	"context"
	"sync"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/wake"
)

// targets runs a shipper for each target that takes the journal.
type targets struct {
	shippers []*shipper
	running  sync.WaitGroup
	// finishing is closed for the shippers' last pass.
	finishing chan struct{}
}

func newTargets(local *repo.Repo, o Options, requestCatchUp func()) *targets {
	t := &targets{finishing: make(chan struct{})}
	for _, settings := range o.Targets {
		s := &shipper{
			settings:       settings,
			repoOptions:    o.Repo,
			local:          local,
			shipEvery:      o.ShipEvery,
			log:            o.Log,
			alert:          o.Alert,
			requestCatchUp: requestCatchUp,
			woken:          make(chan struct{}, 1),
		}
		s.progress.Store(&progress{since: o.Repo.Now().Truncate(time.Second)})
		t.shippers = append(t.shippers, s)
	}
	return t
}

func (t *targets) start(ctx context.Context) {
	for _, s := range t.shippers {
		t.running.Go(func() { s.run(ctx, t.finishing) })
	}
}

// wake says that there is a new segment.
func (t *targets) wake() {
	for _, s := range t.shippers {
		wake.Send(s.woken)
	}
}

// finish waits for one more pass of each shipper.
func (t *targets) finish() {
	close(t.finishing)
	t.running.Wait()
}

// allHave reports whether there is a target, and every target holds a segment's writes.
func (t *targets) allHave(id catalog.ID) bool {
	for _, s := range t.shippers {
		if !s.has(id) {
			return false
		}
	}
	return len(t.shippers) > 0
}
