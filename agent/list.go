package agent

import (
	"context"
	"errors"

	"redoubt/internal/repo"
	"redoubt/internal/warning"
)

// List describes the backups, oldest first, in one place or all. With an error
// it still returns what the other places hold.
func (a *Agent) List(ctx context.Context, from string, deleted bool) ([]Listed, error) {
	r, err := a.openFrom(from, deleted)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	report := a.newReporter()
	report.warn(r.OpenUnsealed())
	hurryList(r)
	unreachable := r.List(ctx)
	report.warn(r.OrphanProblems(ctx))
	if len(r.IDs()) > 0 {
		return r.Describe(ctx), unreachable
	}
	// WhyEmpty would wait for a dead place again.
	if unreachable == nil {
		if why := r.WhyEmpty(ctx); !errors.Is(why, repo.ErrNoBackups) {
			report.warn(warning.List{why.Error()})
		}
	}
	report.warn(r.NameHints(ctx))
	return []Listed{}, unreachable
}

// Windows sums up the journal's reach over backups that are sorted oldest first.
func Windows(backups []Listed) []Window { return repo.Windows(backups) }
