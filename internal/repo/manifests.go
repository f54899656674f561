package repo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"redoubt/internal/disk"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
)

// Record is a manifest with its bytes. The bytes are shipped as they are, so that
// fields which this version does not know survive.
type Record struct {
	*catalog.Manifest
	Raw []byte
}

func parseRecord(raw []byte, ref catalog.Ref) (Record, error) {
	m, err := catalog.ParseManifest(raw, ref)
	return Record{m, raw}, err
}

// Manifest gets a backup's manifest from wherever is cheapest.
func (r *Repo) Manifest(ctx context.Context, id catalog.ID) (Record, error) {
	if m, ok := r.manifests.Load(id); ok {
		return m.(Record), nil
	}
	var errs []error
	for _, c := range r.Copies(id) {
		m, err := r.manifestThroughCache(ctx, c)
		if err == nil {
			r.manifests.Store(id, m)
			return m, nil
		}
		errs = append(errs, fmt.Errorf("%s: %w%s", c, err, c.versionAdvice(err)))
	}
	if len(errs) == 0 {
		return Record{}, NoSuchBackup(r.Name(), id)
	}
	return Record{}, errors.Join(errs...)
}

// manifestThroughCache keeps the targets' manifests on disk. Otherwise a long history
// would cost a request for each backup on every run.
func (r *Repo) manifestThroughCache(ctx context.Context, c Copy) (Record, error) {
	if c.isOverwritten() {
		return c.Manifest(ctx) // The cache may hold any of the versions.
	}
	cached, _ := os.ReadFile(r.cachePath(c.ID))
	m, err := parseRecord(cached, c.Ref)
	if err == nil && int64(len(cached)) == c.Files[catalog.ManifestEnding].Size {
		return m, nil
	}
	m, err = c.Manifest(ctx)
	isTarget := !c.Place.IsLocal && !c.Place.IsForeign
	if err == nil && isTarget {
		r.cache(m)
	}
	return m, err
}

func (r *Repo) cacheDir() string { return r.options.Work.Path("manifests") }

func (r *Repo) cachePath(id catalog.ID) string {
	return filepath.Join(r.cacheDir(), string(id)+catalog.ManifestEnding)
}

// cache may fail in silence: commands that only read need no writable store, and a
// torn file does not parse. It never creates the local store.
func (r *Repo) cache(m Record) {
	if !workdir.IsDir(r.options.Work.Store()) {
		return
	}
	if err := disk.MakeDir(r.cacheDir()); err != nil {
		return
	}
	path := r.cachePath(m.ID)
	if err := os.WriteFile(path, m.Raw, 0o600); err == nil {
		_ = disk.Adopt(path)
	}
}

// TrimCache forgets the manifests of backups and segments that are gone.
func (r *Repo) TrimCache() {
	ids := slices.Concat(r.IDs(), r.SegmentIDs())
	slices.Sort(ids)
	files, _ := os.ReadDir(r.cacheDir())
	for _, file := range files {
		id := catalog.ID(strings.TrimSuffix(file.Name(), catalog.ManifestEnding))
		if _, listed := slices.BinarySearch(ids, id); !listed {
			_ = os.Remove(filepath.Join(r.cacheDir(), file.Name()))
		}
	}
}

// AgreedManifest is the manifest that most copies have. Repairing from a damaged one
// would spread the damage, so only the .sha1 files may settle a tie.
func (r *Repo) AgreedManifest(ctx context.Context, id catalog.ID) (Record, error) {
	const copyVotes, sumFileVotes = 2, 1
	votes := map[string]int{}
	records := map[string]Record{}
	for _, c := range r.Copies(id) {
		m, err := c.Manifest(ctx)
		if err != nil {
			continue
		}
		records[string(m.Raw)] = m
		votes[string(m.Raw)] += copyVotes
		if err := c.CheckSumFiles(ctx, m); err == nil {
			votes[string(m.Raw)] += sumFileVotes
		}
	}
	switch winners := mostVoted(votes); len(winners) {
	case 0:
		return Record{}, errors.New("no copy has a readable manifest")
	case 1:
		agreed := records[winners[0]]
		r.manifests.Store(id, agreed)
		_ = os.Remove(r.cachePath(id)) // The cached one may be the damaged one.
		return agreed, nil
	default:
		return Record{}, errors.New("the copies' manifests differ, and none has a majority")
	}
}

func mostVoted(votes map[string]int) (winners []string) {
	most := 0
	for _, n := range votes {
		most = max(most, n)
	}
	for candidate, n := range votes {
		if n == most {
			winners = append(winners, candidate)
		}
	}
	return winners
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
	_ = group.Wait() // The callers keep their own errors.
}
