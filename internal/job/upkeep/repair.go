package upkeep

import (
	"context"
	"slices"

	"redoubt/internal/repo"
)

// Repair sends each damaged or missing copy again, from wherever its bytes are right. It
// returns the findings as they then stand.
func Repair(ctx context.Context, r *repo.Repo, p *repo.Place, findings []Finding) []Finding {
	findings = slices.Clone(findings)
	for i, f := range findings {
		if !f.needsRepair() {
			continue
		}
		if err := repairCopy(ctx, r, p, f); err != nil {
			findings[i].Detail += "; it could not be repaired: " + err.Error()
		} else {
			findings[i].Repaired = true
		}
	}
	return findings
}

func repairCopy(ctx context.Context, r *repo.Repo, p *repo.Place, f Finding) error {
	m, err := r.AgreedManifest(ctx, f.ID)
	if err != nil {
		return err
	}
	_, err = r.Upload(ctx, p, f.Tier, &repo.Payload{Record: m})
	return err
}
