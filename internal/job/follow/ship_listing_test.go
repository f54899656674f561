package follow

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
	"redoubt/transport"
)

// crowdedStore lists many segments in a row.
type crowdedStore struct {
	transport.Store
	listings int
}

func (c *crowdedStore) Close() error { return nil }

func (c *crowdedStore) List(context.Context, string) (objects []transport.Object, _ error) {
	c.listings++
	for i := range int64(manySegments) {
		ref := catalog.Ref{Name: "redis", Tier: catalog.Journal, ID: segmentID(i, i+1)}
		objects = append(objects, transport.Object{Key: ref.Key(".aof"), Size: 1}, transport.Object{Key: ref.Key(".json"), Size: 1})
	}
	return objects, nil
}

func TestPlaceThatIsNeverPrunedIsSeldomListedAndNotHeld(t *testing.T) {
	store := &crowdedStore{}
	now := time.Now()
	options := repo.Options{
		Name:    "redis",
		Log:     slog.New(slog.DiscardHandler),
		Now:     func() time.Time { return now },
		Connect: func(transport.Options) (transport.Store, error) { return store, nil },
	}
	link := func() (transport.Options, error) { return transport.Options{}, nil }
	s := &shipper{settings: repo.Settings{Name: "far", Link: link}, repoOptions: options, local: repo.Open(options)}
	for _, step := range []struct {
		after    time.Duration
		listings int
	}{{0, 1}, {reconnectEvery, 1}, {longListingLasts, 2}} {
		now = now.Add(step.after)
		s.disconnect()
		rig.Must(t, s.pass(t.Context()))
		if held := len(s.progress.Load().segments); store.listings != step.listings || held != 1 {
			t.Errorf("after %s: %d listings, and %d stretches are held", step.after, store.listings, held)
		}
		if !s.has(segmentID(5, 900)) || s.has(segmentID(manySegments, manySegments+1)) {
			t.Errorf("after %s: it is wrong about what the place has", step.after)
		}
	}
}
