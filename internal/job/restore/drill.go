package restore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
)

// These are the steps that a drill takes beside those of a restore.

// OneTarget narrows a repository to one place that has the backup, or any backup if id is
// empty. No other copy can then cover for that place. Chance gives every target its turn.
func OneTarget(ctx context.Context, r *repo.Repo, id catalog.ID) (*repo.Repo, error) {
	places := r.Places()
	if r.HasTargets() {
		places = r.Targets()
	}
	errs := []error{fmt.Errorf("%w of %q to drill", repo.ErrNoBackups, r.Name())}
	for _, i := range rand.Perm(len(places)) {
		p := places[i]
		err := p.List(ctx)
		if hasBackup(p, id) {
			return r.View(p), nil
		}
		if err == nil {
			err = errors.New("it does not have it")
		}
		errs = append(errs, fmt.Errorf("%s: %w", p.Name, err))
	}
	return nil, errors.Join(errs...)
}

func hasBackup(p *repo.Place, id catalog.ID) bool {
	if id == "" {
		return len(p.Backups()) > 0
	}
	return len(p.Copies(id)) > 0
}

// ReadJournal fetches, verifies and counts the writes that a plan would replay. It fails if
// the journal holds later writes that cannot be reached.
func ReadJournal(ctx context.Context, from Source, plan Plan, work *workdir.Dir) (writes int64, _ warning.List, _ error) {
	if plan.Gap != nil || plan.Replay == nil {
		return 0, nil, plan.Gap
	}
	dir, err := work.NewPrivate(0)
	if err != nil {
		return 0, nil, err
	}
	defer dir.Close()
	replay, warnings, err := journal{from, *plan.Replay}.replay(ctx, io.Discard, dir.Path())
	return replay.Changes, warnings, err
}
