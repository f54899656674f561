package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/job"
	"redoubt/internal/job/restore"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
	"redoubt/internal/watch/alert"
)

// DrillResult describes a rehearsed recovery.
type DrillResult struct {
	ID   catalog.ID `json:"id"`
	From string     `json:"from"`
	// Loaded is false when there was no server to run, and the deep check was all.
	Loaded bool   `json:"loaded"`
	Server string `json:"server,omitempty"`
	Keys   int64  `json:"keys"`
	// Expired counts the keys among them that a real restore would drop now.
	Expired int64 `json:"expired"`
	// Replayed counts the journal's writes after the backup, which no snapshot can judge yet.
	Replayed int64 `json:"replayed,omitempty"`
	// Journal is nil unless a replay was compared with a snapshot.
	Journal      *JournalProof `json:"journal,omitempty"`
	FetchSeconds float64       `json:"fetch_seconds"`
	LoadSeconds  float64       `json:"load_seconds"`
	Warnings     []string      `json:"warnings,omitempty"`
}

// Drill proves that a backup can be fetched, decrypted and loaded, and that the journal leads
// from one snapshot to the next. With an error there is a result only if a replay differed.
func (a *Agent) Drill(ctx context.Context, id catalog.ID, from string) (*DrillResult, error) {
	r, err := a.openFrom(from, false)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	started := time.Now()
	report := a.newReporter()
	var result *DrillResult
	place := restore.OnlyTarget(r)
	var journalRun workdir.Run
	one, skipped, err := restore.OneTarget(ctx, r, id)
	report.Add(skipped)
	if err == nil {
		place = one.Only().Name
		result, journalRun, err = a.drill(ctx, one, id, report)
	}
	inSettings := true
	if from != "" {
		place, inSettings = a.configuredName(from)
	}
	// No scheduled drill would ever end the alert of a place outside the settings.
	if ctx.Err() != nil || !inSettings {
		return result, err
	}
	if errors.Is(err, restore.ErrAllArchived) {
		report.Send(ctx)
		return result, err
	}
	run := workdir.DrillRun{Run: a.runSince(started, err), Journal: journalRun, HasJournal: len(r.SegmentIDs()) > 0}
	run.Compared = result != nil && result.Journal != nil
	inDoubt := false
	a.work.UpdateState(func(s *workdir.State) { inDoubt = s.AddDrill(place, run) })
	if err == nil && inDoubt {
		report.Warn(warning.List{"drill-failed stays open until a drill has compared the journal with a snapshot"})
		result.Warnings = report.Warnings()
		return result, nil
	}
	report.Find(alert.DrillFailed, place, human.Error(err))
	if err == nil {
		// An alert without a place is from a drill that found no backup, or from an older release.
		report.Resolve(alert.DrillFailed, "")
	}
	report.Send(ctx)
	return result, err
}

// configuredName returns the name that the settings have for the place that --from gives.
func (a *Agent) configuredName(from string) (name string, found bool) {
	named, err := a.namedPlace(from)
	if err != nil {
		return "", false
	}
	configured := a.cfg.SamePlace(named)
	if configured == nil {
		return "", false
	}
	return configured.Name, true
}

// drill restores each file of a backup into a throwaway server, and then replays the journal.
// With no ID it takes the latest. journalRun is zero if the journal was not put to the test.
func (a *Agent) drill(
	ctx context.Context, r *repo.Repo, id catalog.ID, report *job.Collector,
) (_ *DrillResult, journalRun workdir.Run, _ error) {
	request := restore.Request{ID: id}
	survey, warnings, err := restore.Look(ctx, r, request, a.now)
	report.Warn(warnings)
	if err != nil {
		return nil, journalRun, err
	}
	plan, warnings, err := restore.Choose(survey, request)
	report.Warn(warnings)
	if err != nil {
		return nil, journalRun, err
	}

	result := &DrillResult{ID: plan.Snapshot, From: r.Only().Name}
	for _, part := range survey.Past.Manifests[plan.Snapshot].Parts() {
		to := restore.NewThrowaway(a.throwawayOptions())
		done, err := a.restore(ctx, r, survey, restore.Request{ID: part.ID, Shard: part.Shard}, to, report)
		to.Close()
		if err != nil {
			return nil, journalRun, fmt.Errorf("the drill of %s from %s failed: %w", part.PlainName(), result.From, err)
		}
		result.add(done)
	}

	started := time.Now()
	journal := restore.JournalDrill{Source: a.restoreSource(r), Transformer: a.transformer(), ShippedWithin: 2*a.cfg.ShipEvery + 5*time.Second}
	result.Replayed, result.Journal, warnings, err = journal.Run(ctx, plan)
	err = restore.ExcuseArchived(err, &warnings)
	report.Warn(warnings)
	result.Warnings = report.Warnings()
	if err != nil {
		err = fmt.Errorf("the drill of the journal from %s failed: %w", result.From, err)
	}
	if err != nil || result.Journal != nil {
		journalRun = a.runSince(started, err)
	}
	if err != nil && result.Journal == nil {
		return nil, journalRun, err
	}
	return result, journalRun, err
}

// add counts in one file of the backup.
func (r *DrillResult) add(part restored) {
	r.Server = part.delivery.LoadedBy
	r.Loaded = r.Server != ""
	r.Keys += *part.delivery.Keys
	r.Expired += part.delivery.Expired
	r.FetchSeconds += part.data[0].FetchTook.Seconds()
	r.LoadSeconds += part.delivery.LoadTook.Seconds()
}
