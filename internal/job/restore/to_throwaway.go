package restore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/throwaway"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
	"redoubt/verify"
)

// Throwaway is the destination of a drill. It loads one file into a private server, and
// compares what was loaded with the manifest.
type Throwaway struct {
	options ThrowawayOptions
	// box is nil if this machine has no server, and the deep check must do.
	box *sandbox
}

// NewThrowaway makes a Throwaway for a plan with one part.
func NewThrowaway(o ThrowawayOptions) *Throwaway { return &Throwaway{options: o} }

// Prepare implements Destination.
func (t *Throwaway) Prepare(_ context.Context, plan Plan) (Staging, warning.List, error) {
	box, err := t.options.newSandbox(plan.Parts[0], "")
	if errors.Is(err, throwaway.ErrNoBinary) {
		return Staging{Deep: true}, nil, nil
	}
	if err != nil {
		return Staging{}, nil, err
	}
	t.box = box
	return Staging{Dir: box.dir.Path(), Deep: true}, nil, nil
}

// Deliver implements Destination.
func (t *Throwaway) Deliver(ctx context.Context, all []Data) (delivery Delivery, warnings warning.List, _ error) {
	data := all[0]
	if err := verify.Loadable(data.Content.Summary); err != nil {
		return delivery, nil, err
	}
	delivery.Keys = &data.Content.Keys
	delivery.Expired = data.Content.Expired
	if t.box == nil {
		warnings.Addf("only the deep check was done, and nothing was loaded: %v", throwaway.ErrNoBinary)
		return delivery, warnings, nil
	}

	var info conn.Info
	err := t.box.with(ctx, data, func(server *throwaway.Server, loadTook time.Duration) error {
		info = server.Info
		delivery.LoadTook = loadTook
		return nil
	})
	if err != nil {
		return delivery, nil, fmt.Errorf("%w (the backup needs %s)", err, requirements(data.Content.Summary))
	}
	flavor, version := info.Release()
	keys, _ := info.Keys()
	delivery.LoadedBy = flavor + " " + version
	delivery.Keys = &keys
	if data.Content.Safe.Changes() > 0 {
		return delivery, nil, compareRoughly(data.Manifest, keys)
	}
	return delivery, nil, compareExactly(data.Manifest, info)
}

// Close implements Destination.
func (t *Throwaway) Close() {
	if t.box != nil {
		t.box.close()
	}
}

func requirements(s rdb.Summary) string {
	if len(s.Modules) > 0 {
		return fmt.Sprintf("%s, and the modules %v through --server-module", s.OldestServer(), s.Modules)
	}
	return "at least " + s.OldestServer()
}

// compareRoughly is for an AOF, whose manifest has the server's count from about that time.
func compareRoughly(m *catalog.Manifest, loaded int64) error {
	if m.Keys != nil && loaded < *m.Keys/2 {
		return fmt.Errorf("%d keys were loaded, and the server had about %d", loaded, *m.Keys)
	}
	return nil
}

// compareExactly can be exact, since the throwaway server expires nothing.
func compareExactly(m *catalog.Manifest, info conn.Info) error {
	for _, db := range m.Databases {
		keys, expiring := info.KeysIn(db.Index)
		if keys != db.Keys || expiring != db.Expiring {
			return fmt.Errorf("database %d loaded with %d keys, %d of them expiring; the manifest says %d and %d",
				db.Index, keys, expiring, db.Keys, db.Expiring)
		}
	}
	if keys, _ := info.Keys(); m.Keys != nil && keys != *m.Keys {
		return fmt.Errorf("%d keys were loaded, and the manifest says %d", keys, *m.Keys)
	}
	return nil
}
