package repo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
	"redoubt/transport"
)

// This file explains a repository that lists no backup.

// ErrNoBackups means that every place was asked, and none has any.
var ErrNoBackups = errors.New("there is no backup")

// WhyEmpty is an ErrNoBackups only if no bucket has backups behind delete markers
// either, and no place has pinned data. A wiped place must not pass for one that was never used.
func (r *Repo) WhyEmpty(ctx context.Context) error {
	if orphans := r.OrphanProblems(ctx); len(orphans) > 0 {
		return errors.New(orphans[0])
	}
	for _, p := range r.places {
		if !p.IsS3 {
			continue
		}
		deleted, err := r.countWithDeleted(ctx, p.Settings)
		if err != nil {
			return fmt.Errorf("no backup of %q is listed, and deleted ones could not be looked for: %w", r.Name(), err)
		}
		if deleted > 0 {
			return fmt.Errorf("%s holds %d backups behind delete markers; "+
				"`redoubt list --deleted` shows them, and `redoubt restore --deleted` restores one", p.Name, deleted)
		}
	}
	return fmt.Errorf("%w of %q in %s; check --name, --store and --target", ErrNoBackups, r.Name(), r.PlaceNames())
}

func (r *Repo) countWithDeleted(ctx context.Context, bucket Settings) (int, error) {
	bucket.ShowDeleted = true
	bucket.Prune = false
	versions := Open(r.options, bucket)
	defer versions.Close()
	err := versions.List(ctx)
	return len(versions.IDs()), err
}

// NameHints helps someone who has only a target, and is unsure of its path or of the
// data set's name.
func (r *Repo) NameHints(ctx context.Context) warning.List {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	hints := make([]warning.List, len(r.places))
	r.Each(func(i int, p *Place) { hints[i] = p.nameHint(ctx) })
	return slices.Concat(hints...)
}

func (p *Place) nameHint(ctx context.Context) (hint warning.List) {
	if p.Err() != nil {
		return nil
	}
	misplaced := false
	var others []string
	// The listing may be denied, or take too long.
	_ = p.walk(ctx, "", "", func(object transport.Object) error {
		if catalog.IsMisplaced(object.Key) {
			misplaced = true
			return errStop
		}
		name, _, _ := strings.Cut(object.Key, "/")
		isBackup := catalog.IsBulk(object.Key) && catalog.ValidName(name)
		if isBackup && name != p.dataSet {
			others = appendNew(others, name)
		}
		return nil
	})
	if misplaced {
		hint.Addf("%s has backups, but not as NAME/TIER/FILE; give the directory or prefix above NAME, or one file to restore --from", p.Name)
		return hint
	}
	slices.Sort(others)
	if len(others) > 0 {
		hint.Addf("%s has backups under other names; choose one with --name: %s", p.Name, human.List(others))
	}
	return hint
}
