package agent

import (
	"context"
	"fmt"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/job/restore"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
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
	// Replayed counts the journal's writes after the backup, which were read but not loaded.
	Replayed     int64    `json:"replayed,omitempty"`
	FetchSeconds float64  `json:"fetch_seconds"`
	LoadSeconds  float64  `json:"load_seconds"`
	Warnings     []string `json:"warnings,omitempty"`
}

// Drill proves that a backup can be fetched, decrypted and loaded.
func (a *Agent) Drill(ctx context.Context, id catalog.ID, from string) (*DrillResult, error) {
	r, err := a.openFrom(from, false)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	started := time.Now()
	report := a.newReporter()
	var result *DrillResult
	place := onlyPlaceToDrill(r)
	one, err := restore.OneTarget(ctx, r, id)
	if err == nil {
		place = one.Only().Name
		result, err = a.drill(ctx, one, id, report)
	}
	inSettings := true
	if from != "" {
		place, inSettings = a.configuredName(from)
	}
	// No scheduled drill would ever end the alert of a place outside the settings.
	if ctx.Err() == nil && inSettings {
		run := a.runSince(started, err)
		a.work.UpdateState(func(s *workdir.State) { run.AddTo(&s.Drill) })
		report.find(alert.DrillFailed, place, human.Error(err))
		if err == nil {
			// An alert without a place is from a drill that found no backup, or from an older release.
			report.resolve(alert.DrillFailed, "")
		}
		report.send(ctx)
	}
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

// onlyPlaceToDrill names the place that a drill must use. It is empty if there is a choice.
func onlyPlaceToDrill(r *repo.Repo) string {
	places := r.Places()
	if r.HasTargets() {
		places = r.Targets()
	}
	if len(places) != 1 {
		return ""
	}
	return places[0].Name
}

// drill restores each file of a backup into a throwaway server. With no ID it takes the
// latest, and also reads all that a restore would replay.
func (a *Agent) drill(ctx context.Context, r *repo.Repo, id catalog.ID, report *reporter) (*DrillResult, error) {
	request := restore.Request{ID: id}
	survey, warnings, err := restore.Look(ctx, r, request, a.now)
	report.warn(warnings)
	if err != nil {
		return nil, err
	}
	plan, warnings, err := restore.Choose(survey, request)
	report.warn(warnings)
	if err != nil {
		return nil, err
	}

	result := &DrillResult{ID: plan.Snapshot, From: r.Only().Name}
	for _, part := range survey.Past.Manifests[plan.Snapshot].Parts() {
		to := inTurn{restore.NewThrowaway(a.throwawayOptions()), a.work}
		done, err := a.restore(ctx, r, survey, restore.Request{ID: part.ID, Shard: part.Shard}, to, report)
		to.Close()
		if err != nil {
			return nil, fmt.Errorf("the drill of %s from %s failed: %w", part.PlainName(), result.From, err)
		}
		result.add(done)
	}
	result.Replayed, warnings, err = restore.ReadJournal(ctx, a.restoreSource(r), plan, a.work)
	report.warn(warnings)
	if err != nil {
		return nil, fmt.Errorf("the drill of the journal from %s failed: %w", result.From, err)
	}
	result.Warnings = report.warnings()
	return result, nil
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
