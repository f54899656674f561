package backup

import (
	"context"
	"slices"

	"redoubt/internal/job"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// CheckForLoss judges a new backup by those before it. It returns the pins in force, and among
// them those that a loss calls for.
//
// lastJudged is the last backup whose run came as far as storing its pins. A run that was killed
// before that has left a backup whose loss the next one would not show.
func CheckForLoss(
	ctx context.Context, r *repo.Repo, m *catalog.Manifest, lastJudged catalog.ID, o LossOptions,
) (inForce, wanted history.Pins, report job.Report) {
	past := r.Timeline(ctx)
	ids := []catalog.ID{m.ID}
	if lastJudged != "" {
		earlier := history.Before(r.Local().Listing().IDs(), m.ID)
		ids = append(ids, slices.DeleteFunc(slices.Clone(earlier), func(id catalog.ID) bool { return id <= lastJudged })...)
	}
	past.Manifests[m.ID] = m
	r.ReadManifests(ctx, past, ids[1:])
	for _, id := range slices.Backward(ids) {
		if past.Manifests[id] == nil {
			continue
		}
		r.ReadToJudge(ctx, past, id)
		beforeCollapse, keyReport := CheckKeyCount(past, past.Manifests[id], o)
		beforeRollback, originReport := CheckOrigin(past, past.Manifests[id], o.PinUntil)
		wanted = wanted.With(beforeCollapse).With(beforeRollback)
		past.Pins = past.Pins.With(wanted)
		// Only the newest backup says which alerts are open now.
		report = job.Report{
			Warnings: slices.Concat(keyReport.Warnings, originReport.Warnings),
			Findings: slices.Concat(keyReport.Findings, originReport.Findings),
		}
	}
	return past.Pins, wanted, report
}
