package agent

import (
	"context"

	"redoubt/internal/job"
	"redoubt/internal/job/upkeep"
	"redoubt/internal/repo"
)

// Prune applies retention in every place, across gaps too.
func (a *Agent) Prune(ctx context.Context, dryRun bool) (*PruneResult, error) {
	r := a.openAll()
	defer r.Close()
	report := a.newReporter()
	result, err := prune(ctx, r, upkeep.PruneOptions{ByHand: true, DryRun: dryRun, Now: a.now}, report)
	report.Send(ctx)
	return result, err
}

func prune(ctx context.Context, r *repo.Repo, o upkeep.PruneOptions, report *job.Collector) (*PruneResult, error) {
	result, found, err := upkeep.Prune(ctx, r, o)
	report.Add(found)
	return result, err
}
