package restore

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"redoubt/internal/job"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
	"redoubt/internal/watch/alert"
	"redoubt/transport"
)

// These are the steps that a drill takes beside those of a restore.

// ErrAllArchived means that a drill had nothing to read. That is no fault of the backups.
var ErrAllArchived = errors.New("the backup to drill is archived")

var errLacksBackup = errors.New("it does not have it")

// OneTarget narrows a repository to one place that has the backup, or any backup if id is
// empty. No other copy can then cover for that place. Chance gives every target its turn.
// A target whose copy is archived is passed over. If all are, the local store takes their turn.
func OneTarget(ctx context.Context, r *repo.Repo, id catalog.ID) (_ *repo.Repo, skipped job.Report, _ error) {
	places := placesToDrill(r)
	var errs []error
	archived, lacking := 0, 0
	for _, i := range rand.Perm(len(places)) {
		p := places[i]
		err := checkDrillable(ctx, p, id)
		if err == nil {
			return r.View(p), skipped, nil
		}
		if errors.Is(err, transport.ErrArchived) {
			archived++
		}
		if errors.Is(err, errLacksBackup) {
			lacking++
		}
		// While its newest backup is archived, no drill of this place would end its alert.
		if errors.Is(err, transport.ErrArchived) && id == "" {
			skipped.Find(alert.DrillFailed, p.Name, "")
		}
		errs = append(errs, fmt.Errorf("%s: %w", p.Name, err))
	}
	// A target may have pruned an old backup, but it must have some backup.
	onlyArchived := archived == len(places) || id != "" && archived > 0 && archived+lacking == len(places)
	if !onlyArchived {
		return nil, skipped, fmt.Errorf("%w of %q to drill\n%w", repo.ErrNoBackups, r.Name(), errors.Join(errs...))
	}
	if r.HasTargets() && checkDrillable(ctx, r.Local(), id) == nil {
		skipped.Warnings.Addf("every target's copy is archived, so the drill takes the local store; " +
			"`redoubt drill --from TARGET` says how to thaw a copy")
		return r.View(r.Local()), skipped, nil
	}
	return nil, skipped, fmt.Errorf("%w\n%w", ErrAllArchived, errors.Join(errs...))
}

func checkDrillable(ctx context.Context, p *repo.Place, id catalog.ID) error {
	if err := p.List(ctx); err != nil {
		return err
	}
	if ids := p.Listing().IDs(); id == "" && len(ids) > 0 {
		id = ids[0]
	}
	if len(p.Copies(id)) == 0 {
		return errLacksBackup
	}
	return p.CheckThawed(ctx, id)
}

// ExcuseArchived turns the failure of the journal's drill into a warning, if it needed a file
// that a lifecycle rule has archived.
func ExcuseArchived(err error, warnings *warning.List) error {
	if !errors.Is(err, transport.ErrArchived) {
		return err
	}
	warnings.Addf("the journal was not drilled: %v", err)
	return nil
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
