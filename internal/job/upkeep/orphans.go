package upkeep

import (
	"context"

	"redoubt/internal/job"
	"redoubt/internal/repo"
	"redoubt/internal/watch/alert"
)

// CheckOrphans reports the pinned copies that have lost their manifests. It ends no alert,
// since only a verify or a scrub can tell that a place has no other damage.
func CheckOrphans(ctx context.Context, r *repo.Repo) job.Report {
	report := job.Report{Warnings: r.OrphanProblems(ctx)}
	for _, p := range r.Places() {
		if problem := DamageIn(findOrphans(ctx, p)).Problem(); problem != "" {
			report.Find(alert.Damaged, p.Name, problem)
		}
	}
	return report
}

func findOrphans(ctx context.Context, p *repo.Place) (findings []Finding) {
	for _, orphan := range p.Orphans(ctx) {
		findings = append(findings, Finding{Place: p.Name, Tier: orphan.Tier, ID: orphan.ID, Fault: FaultDamaged, Detail: orphan.Advice()})
	}
	return findings
}
