package restore

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
)

// These are the steps that a drill takes beside those of a restore.

// OneTarget narrows a repository to one place that has the backup, or any backup if id is
// empty. No other copy can then cover for that place. Chance gives every target its turn.
func OneTarget(ctx context.Context, r *repo.Repo, id catalog.ID) (*repo.Repo, error) {
	places := placesToDrill(r)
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

// OnlyTarget names the place that a drill must use. It is empty if there is a choice.
func OnlyTarget(r *repo.Repo) string {
	places := placesToDrill(r)
	if len(places) != 1 {
		return ""
	}
	return places[0].Name
}

func placesToDrill(r *repo.Repo) []*repo.Place {
	if r.HasTargets() {
		return r.Targets()
	}
	return r.Places()
}

func hasBackup(p *repo.Place, id catalog.ID) bool {
	if id == "" {
		return len(p.Backups()) > 0
	}
	return len(p.Copies(id)) > 0
}
