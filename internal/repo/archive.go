package repo

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/warning"
	"redoubt/retention"
	"redoubt/transport"
)

// This file deals with copies in an archive class, which must be thawed before they can be read.

// CheckThawed returns a transport.ErrArchived if every copy that the place has of a backup is archived.
func (p *Place) CheckThawed(ctx context.Context, id catalog.ID) (archived error) {
	for _, c := range p.Copies(id) {
		err := c.checkThawed(ctx)
		if err == nil {
			return nil
		}
		if archived == nil {
			archived = err
		}
	}
	return archived
}

// checkThawed asks for the start of each file, since a listing does not show what
// Intelligent-Tiering has archived. Any other fault is for the real read to report.
func (c Copy) checkThawed(ctx context.Context) error {
	if !c.Place.IsS3 {
		return nil
	}
	for _, ending := range slices.Sorted(maps.Keys(c.Files)) {
		if ending == catalog.PinEnding || strings.HasSuffix(ending, catalog.SumEnding) {
			continue
		}
		err := c.Place.store.Get(ctx, c.Key(ending), &limitedWriter{beyond: errStop})
		if errors.Is(err, transport.ErrArchived) {
			return err
		}
	}
	return nil
}

// OnlyArchived warns of the backups that a place would keep, and that Missing leaves out
// because every copy of them is archived.
func (r *Repo) OnlyArchived(ctx context.Context, p *Place, pins history.Pins) (warnings warning.List) {
	archived := slices.DeleteFunc(r.IDs(), func(id catalog.ID) bool { return len(p.Copies(id)) > 0 || !r.isOnlyArchived(id) })
	if p.IsLocal || len(archived) == 0 {
		return nil
	}
	have := r.ForRetention(ctx, p.Backups(), pins)
	available := pins.Backups(slices.Concat(r.withData(r.IDs()), archived))
	var lacking []catalog.ID
	for _, c := range retention.Missing(have, available, "", p.Policy, r.options.Now()) {
		if id := catalog.ID(c.ID); slices.Contains(archived, id) {
			lacking = appendNew(lacking, id)
		}
	}
	if len(lacking) == 0 {
		return nil
	}
	source := r.Copies(lacking[0])[0].Place
	warnings.Addf("%s lacks %d backups that are only in an archive, and gets them once they are thawed; "+
		"`redoubt restore %s --from %s` says how to thaw the newest", p.Name, len(lacking), lacking[0], source.Name)
	return warnings
}

func (r *Repo) isOnlyArchived(id catalog.ID) bool {
	hasData := slices.ContainsFunc(r.Copies(id), func(c Copy) bool { return c.Size() > 0 })
	return hasData && len(r.withData([]catalog.ID{id})) == 0
}
