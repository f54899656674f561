package agent

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"

	"redoubt/internal/disk"
	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/transport"
)

// spool is a file in the local store that never eats into the reserve.
type spool struct {
	*Agent
	file *os.File
	// makeRoom frees some space, and reports whether it could.
	makeRoom func() bool
}

func (s *spool) Write(p []byte) (int, error) {
	for {
		err := s.checkRoom(s.cfg.Store, int64(len(p)))
		if err == nil {
			return s.file.Write(p)
		}
		if s.makeRoom == nil || !s.makeRoom() {
			return 0, err
		}
	}
}

// serverDump is where the server saves, and how much.
type serverDump struct {
	dir  string
	size int64
}

// reserve is the space to leave free on the disk that holds dir.
func (a *Agent) reserve(dir string, space disk.Space) (bytes int64) {
	if disk.SameDevice(dir, a.cfg.Store) {
		if bytes = a.cfg.StoreReserve; bytes < 0 {
			bytes = min(space.Total/20, 1<<30)
		}
	}
	// On the server's own disk, its next save must still fit.
	if dump := a.dump.Load(); dump != nil && disk.SameDevice(dir, dump.dir) {
		bytes += dump.size + dump.size/4
	}
	return bytes
}

// checkRoom returns a transport.ErrNoSpace unless size more bytes may go in dir.
func (a *Agent) checkRoom(dir string, size int64) error {
	space, err := disk.SpaceAt(dir)
	if reserve := a.reserve(dir, space); err == nil && space.Free-size < reserve {
		return fmt.Errorf("%w in %s for %s more: %s is free, and %s must stay so (store-reserve, and room for the server's dump); free some space or keep fewer backups",
			transport.ErrNoSpace, dir, human.Size(size), human.Size(space.Free), human.Size(reserve))
	}
	return err
}

// newScratch starts a file that has no name and frees no space for itself.
func (a *Agent) newScratch() (*spool, error) {
	if err := disk.MakeDir(a.workPath()); err != nil {
		return nil, err
	}
	file, err := disk.Scratch(a.workPath())
	return &spool{Agent: a, file: file}, err
}

// roomMaker frees space in the local store: first what has expired, then, one
// by one, the oldest backups that every target has.
func (j *job) roomMaker(ctx context.Context) func() bool {
	var plan *prunePlan
	var spare []catalog.ID
	var mu sync.Mutex // shards are spooled side by side
	return func() bool {
		mu.Lock()
		defer mu.Unlock()
		if plan == nil {
			_ = j.listAll(ctx) // a target that fails holds nothing, as far as we know
			plan = j.planPrune(ctx, j.local(), j.readPins(ctx), pruneRule{})
			spare = plan.spare()
			if removed, _ := plan.apply(ctx); removed > 0 {
				return true
			}
		}
		for len(spare) > 0 {
			id := spare[0]
			if spare = spare[1:]; !j.onEveryTarget(ctx, id) {
				continue
			}
			j.warn("the local store is full, so it dropped %s, which every target has", id)
			listing, _ := j.local().seen()
			return !slices.ContainsFunc(listing.Find(id), func(e catalog.Entry) bool { return holding{j.local(), e}.remove(ctx) != nil })
		}
		return false
	}
}

// onEveryTarget checks the bytes, since a local copy is about to go on its word.
func (j *job) onEveryTarget(ctx context.Context, id catalog.ID) bool {
	m, err := j.manifest(ctx, id)
	if err != nil || len(j.places) == 1 {
		return false
	}
	for _, p := range j.places[1:] {
		listing, _ := p.seen()
		copies := listing.Find(id)
		if len(copies) == 0 {
			return false
		}
		for _, part := range m.Parts() {
			if _, err := p.store.Check(ctx, copies[0].Key(part.Ending()), part.Stored.Digest()); err != nil {
				return false
			}
		}
	}
	return true
}
