package agent

import (
	"context"

	"redoubt/internal/job/upkeep"
	"redoubt/internal/repo"
)

// Prune applies retention in every place, across gaps too.
func (a *Agent) Prune(ctx context.Context, dryRun bool) (*PruneResult, error) {
	r := a.openAll()
	defer r.Close()
	report := a.newReporter()
	result, err := prune(ctx, r, upkeep.PruneOptions{ByHand: true, DryRun: dryRun, Now: a.now}, report)
	report.send(ctx)
	return result, err
}

func prune(ctx context.Context, r *repo.Repo, o upkeep.PruneOptions, report *reporter) (*PruneResult, error) {
	result, found, err := upkeep.Prune(ctx, r, o)
	report.add(found)
	return result, err
}
