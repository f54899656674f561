package agent

import (
	"context"
	"errors"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/warning"
)

// deadAfter is how long a list or a restore waits for a target that is silent or failing, if
// another place has what it takes.
const deadAfter = 8 * time.Second

// List describes the backups, oldest first, in one place or all. With an error
// it still returns what the other places hold.
func (a *Agent) List(ctx context.Context, from string, deleted bool) ([]Listed, error) {
	r, err := a.openFrom(from, deleted)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	report := a.newReporter()
	report.Warn(r.OpenUnsealed())
	hasBackups := func(context.Context) bool { return len(r.IDs()) > 0 }
	r.HurryNextList(repo.Hurry{After: deadAfter, Enough: hasBackups})
	unreachable := r.List(ctx)
	report.Warn(r.OrphanProblems(ctx))
	report.Warn(r.UnlistedJournal())
	if len(r.IDs()) > 0 {
		return r.Describe(ctx), unreachable
	}
	// WhyEmpty would wait for a dead place again.
	if unreachable == nil {
		if why := r.WhyEmpty(ctx); !errors.Is(why, repo.ErrNoBackups) {
			report.Warn(warning.List{why.Error()})
		}
	}
	report.Warn(r.NameHints(ctx))
	return []Listed{}, unreachable
}

// Windows sums up the journal's reach over backups that are sorted oldest first.
func Windows(backups []Listed) []Window { return repo.Windows(backups) }
