package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/retention"
	"redoubt/transport"
)

// errNoBackups means that every place was asked, and none has any.
var errNoBackups = errors.New("there is no backup")

// choose picks the backup to restore: the one named, the newest before a time,
// or the latest.
func (j *job) choose(ctx context.Context, id catalog.ID, at time.Time) (catalog.ID, error) {
	unreachable := j.listAll(ctx)
	ids := j.ids()
	switch {
	case len(ids) == 0 && unreachable != nil:
		return "", fmt.Errorf("no backup of %q was found, but there may be one: %w", j.cfg.Name, unreachable)
	case len(ids) == 0:
		return "", j.confirmEmpty(ctx)
	case id != "" && !slices.Contains(ids, id):
		return "", errors.Join(j.noSuchBackup(id), unreachable)
	case id != "":
		return id, nil
	case unreachable != nil:
		j.warn("there may be a newer backup: %v", unreachable)
	}
	if !at.IsZero() {
		i := slices.IndexFunc(ids, func(id catalog.ID) bool { return !id.Time().After(at) })
		if i < 0 {
			return "", fmt.Errorf("no backup is as old as %s; the oldest is %s", at.Format(time.RFC3339), ids[len(ids)-1])
		}
		return ids[i], nil
	}
	// If all are in the future, it is this machine's clock that is wrong.
	i := max(0, slices.IndexFunc(ids, func(id catalog.ID) bool { return !retention.InFuture(id.Time(), j.now()) }))
	if retention.InFuture(ids[0].Time(), j.now()) {
		j.warn("%s is dated in the future, so a clock is or was wrong; restoring %s, and `redoubt restore ID` takes any other", ids[0], ids[i])
	}
	return ids[i], nil
}

// confirmEmpty keeps a wiped bucket from passing for one that was never used.
func (j *job) confirmEmpty(ctx context.Context) error {
	for _, p := range j.places {
		if !p.IsS3() {
			continue
		}
		settings := p.Place
		settings.Link.S3.ShowDeleted = true
		versions := j.openPlaces(settings)
		err := versions.listAll(ctx)
		versions.close()
		if err != nil {
			return fmt.Errorf("no backup of %q is listed, and deleted ones could not be looked for: %w", j.cfg.Name, err)
		}
		if n := len(versions.ids()); n > 0 {
			return fmt.Errorf("%s holds %d backups behind delete markers; `redoubt list --deleted` shows them, and `redoubt restore --deleted` restores one", p.Name, n)
		}
	}
	return fmt.Errorf("%w of %q in %s; check --name, --store and --target", errNoBackups, j.cfg.Name, placeNames(j.settings()))
}

// hintAtNames helps someone who has only a target, and is unsure of its path or the data set's name.
func (j *job) hintAtNames(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	j.each(func(_ int, p *place) {
		if _, err := p.seen(); err != nil {
			return
		}
		objects, _ := p.store.List(ctx, "") // it may be denied, or too large
		var names []string
		for _, object := range objects {
			if name, _, _ := strings.Cut(object.Key, "/"); catalog.IsBulk(object.Key) && catalog.ValidName(name) && name != j.cfg.Name {
				names = appendNew(names, name)
			}
		}
		if slices.ContainsFunc(objects, func(o transport.Object) bool { return catalog.IsMisplaced(o.Key) }) {
			j.warn("%s has backups, but not as NAME/TIER/FILE; give the directory or prefix above NAME, or one file to restore --from", p.Name)
		} else if len(names) > 0 {
			j.warn("%s has backups under other names; choose one with --name: %s", p.Name, strings.Join(names, ", "))
		}
	})
}
