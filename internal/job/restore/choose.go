package restore

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/usage"
	"redoubt/internal/warning"
	"redoubt/retention"
)

// Plan is the data that a restore will fetch.
type Plan struct {
	// File is set for a loose file, and then nothing else is.
	File string

	// Backup is what is fetched, and Parts are those of its files that were asked for.
	Backup *catalog.Manifest
	Parts  []*catalog.Manifest
	// OneShard says that the request named a shard of a set.
	OneShard bool
	// Snapshot is the backup that would do without a journal. Backup may be an older one.
	Snapshot catalog.ID
	// Replay is nil if no journal is added.
	Replay *history.Route

	// Flush is the one that the data stops before, or else has passed through.
	Flush *segment.Flush
	// Gap is set if the journal holds later writes than can be replayed.
	Gap error
	// LastFull is the backup before the data shrank, if Backup is a shrunken one.
	LastFull catalog.ID
}

// Choose plans a restore, and warns of every way in which the result will differ from the
// request. It does no I/O.
func Choose(s Survey, request Request) (Plan, warning.List, error) {
	if request.File != "" {
		return Plan{File: request.File}, nil, nil
	}
	snapshot, warnings, err := s.pickSnapshot(request)
	if err != nil {
		return Plan{}, warnings, err
	}
	successor := s.Past.SuccessorOf(snapshot)
	if successor != "" && request.ID == "" && request.At.IsZero() {
		warnings.Addf("%s is of an old primary that was cut off, so the data comes from its successor; "+
			"`redoubt restore %[1]s` gives the old primary's", snapshot)
		snapshot = successor
	}
	plan := Plan{Snapshot: snapshot}
	if request.ID == "" {
		var journalWarnings warning.List
		plan, journalWarnings, err = s.planReplay(request, snapshot)
		warnings.Add(journalWarnings)
		if err != nil {
			return Plan{}, warnings, err
		}
	}
	plan.Backup, err = s.baseOf(plan)
	if err != nil {
		return Plan{}, warnings, err
	}
	plan.Parts, err = pickParts(plan.Backup, request.Shard)
	if err != nil {
		return Plan{}, warnings, err
	}
	plan.OneShard = request.Shard > 0
	if request.Guards == nil {
		return plan, warnings, nil
	}

	lastFull, dataWarnings, err := s.checkData(plan, *request.Guards)
	plan.LastFull = lastFull
	warnings.Add(dataWarnings)
	return plan, warnings, err
}

// checkData warns of what was wrong with the server's data when a backup was made. It names
// the last full backup, if this one has shrunk.
func (s Survey) checkData(plan Plan, guards Guards) (lastFull catalog.ID, warnings warning.List, _ error) {
	m := plan.Backup
	if m.Server.CutOff {
		warnings.Addf("%s was taken from %s, so its data is older than its name", m.ID, history.CutOffServer(m))
	}
	if successor := s.Past.ReplacedBefore(m); successor != "" {
		warnings.Addf("%s may be of an old primary: the backup before it is of a server that had taken over, "+
			"and `redoubt restore %s` gives that one", m.ID, successor)
	}
	for _, rollback := range s.Past.RollbacksUpTo(m) {
		warnings.Addf("%s", rollback.Explain())
	}
	if mixed := s.Past.OtherServer(m); mixed != "" {
		if guards.Unattended {
			return "", warnings, fmt.Errorf("not starting the server on data that may be another's: %s; "+
				"`redoubt list` shows the backups, and an ID chooses one", mixed)
		}
		warnings.Addf("%s", mixed)
	}
	wrong := s.Past.ExplainWrongDataDir(m)
	if wrong != "" {
		if guards.Unattended {
			return "", warnings, fmt.Errorf("not starting the server on data that may be another's: %s", wrong)
		}
		warnings.Addf("%s", wrong)
		return "", warnings, nil
	}
	losses := s.Past.LossesIn(m, plan.Replay, guards.ShrinkLimit)
	for _, loss := range losses {
		explanation := loss.Explain(guards.Following || s.Past.HasSegments)
		alertIsOpen := s.Past.Pins[loss.LastFull].LastFull
		if guards.Unattended && alertIsOpen {
			return "", warnings, fmt.Errorf("not starting the server on data that may be a loss: %s. "+
				"If the loss was meant, run `redoubt unpin %s` and try again", explanation, loss.LastFull)
		}
		warnings.Addf("%s", explanation)
		lastFull = cmp.Or(lastFull, loss.LastFull)
	}
	return lastFull, warnings, nil
}

// pickSnapshot takes the backup that was named, the newest before a time, or the latest.
func (s Survey) pickSnapshot(request Request) (_ catalog.ID, warnings warning.List, _ error) {
	backups := s.Past.Backups
	if len(backups) == 0 {
		return "", nil, fmt.Errorf("%w of %q", repo.ErrNoBackups, s.Name)
	}
	if request.ID != "" {
		if !slices.Contains(backups, request.ID) {
			unknown := repo.NoSuchBackup(s.Name, request.ID)
			return "", nil, errors.Join(unknown, s.Unreachable)
		}
		return request.ID, nil, nil
	}
	if s.Unreachable != nil {
		warnings.Addf("there may be a newer backup: %v", s.Unreachable)
	}
	if !request.At.IsZero() {
		id := s.Past.AsOf(request.At)
		if id == "" {
			oldest := backups[len(backups)-1]
			return "", warnings, fmt.Errorf("no backup is as old as %s; the oldest is %s", request.At.Format(time.RFC3339), oldest)
		}
		return id, warnings, nil
	}

	newest := backups[0]
	id := history.Latest(backups, s.Now)
	if id == "" {
		id = newest // All are in the future, so it is this machine's clock that is wrong.
	}
	if retention.InFuture(newest.Time(), s.Now) {
		warnings.Addf("%s is dated in the future, so a clock is or was wrong; restoring %s, and `redoubt restore ID` takes any other", newest, id)
	}
	return id, warnings, nil
}

// planReplay finds the base and the journal that come closest to the moment asked for.
func (s Survey) planReplay(request Request, snapshot catalog.ID) (plan Plan, warnings warning.List, _ error) {
	plan.Snapshot = snapshot
	if s.JournalErr != nil {
		warnings.Addf("a part of the journal cannot be read, so later writes may be missing: %v", s.JournalErr)
	}
	if request.BeforeFlush {
		route, err := s.Past.Journal.RouteBeforeFlush(request.At, s.Past.Pins)
		if err != nil {
			return plan, warnings, err
		}
		plan.Replay = &route
		plan.Flush = route.Flush
		warnings.Add(s.explainOtherFlushes(route, request.At))
		return plan, warnings, nil
	}
	m := s.Past.Manifests[snapshot]
	if m == nil {
		return plan, warnings, nil // baseOf says why the manifest cannot be read.
	}

	route := s.Past.Journal.RouteTo(request.At, m)
	if route.Chain != nil {
		plan.Replay = &route
		plan.Flush = route.Flush
	}
	gapWarnings, gap := explainGaps(s.Past.Gaps(route, request.At, snapshot, s.Now))
	warnings.Add(gapWarnings)
	plan.Gap = gap
	if plan.Flush != nil {
		warnings.Addf("the journal passes through a %s at %s; `redoubt restore --before-flush` stops just before it",
			plan.Flush.Command, plan.Flush.Time.Format(time.RFC3339))
	}
	return plan, warnings, nil
}

// explainOtherFlushes warns if the flush that a route stops before may not be the one that was meant.
func (s Survey) explainOtherFlushes(route history.Route, at time.Time) (warnings warning.List) {
	if earlier := route.PassedFlush(); earlier != nil {
		warnings.Addf("the journal passes through an earlier %s at %s; `redoubt restore --before-flush --at %[2]s` "+
			"stops before one flush of that second, and --at the second before stops before all of them",
			earlier.Command, earlier.Time.Format(time.RFC3339))
	}
	if since, found := s.Past.GapAfter(route.Chain, at); found {
		warnings.Addf("the journal has a gap after %s, which may hide a later flush; `redoubt restore --at %[1]s` "+
			"gives the last data before that gap", since.Format(time.RFC3339))
	}
	return warnings
}

// explainGaps also returns the last warning about writes that no snapshot joins.
func explainGaps(gaps history.Gaps) (warnings warning.List, unjoined error) {
	text := func(at time.Time) string { return at.UTC().Format(time.RFC3339) }
	if gaps.Late != nil {
		warnings.Addf("the journal was cut off or catching up from %s to %s, so writes made in that time may be missing",
			text(gaps.Late.From), text(gaps.Late.To))
	}
	for _, last := range gaps.Unjoined {
		unjoined = fmt.Errorf("the journal has a gap: it holds writes up to %s that no snapshot joins, so the data stops at %s",
			text(last), text(gaps.Reached))
		warnings.Addf("%v", unjoined)
	}
	for _, last := range gaps.Superseded {
		warnings.Addf("an old primary took writes until %s, after another server had taken over, and they are not in this data; "+
			"on the old primary's machine, `redoubt restore --from local` gives the data with them", text(last))
	}
	if gaps.BrokeOff {
		warnings.Addf("the journal broke off within that second, so the second's last writes may be missing")
	}
	if !gaps.Resumed.IsZero() {
		warnings.Addf("the journal has a gap between %s and %s, and that time lies in it", text(gaps.Reached), text(gaps.Resumed))
	}
	return warnings, unjoined
}

func (s Survey) baseOf(plan Plan) (*catalog.Manifest, error) {
	if plan.Replay != nil {
		return plan.Replay.Base, nil
	}
	id := plan.Snapshot
	m := s.Past.Manifests[id]
	if m == nil {
		return nil, fmt.Errorf("cannot read the manifest of %s; %s: %w", id, repo.InsteadOf(id, s.Past.Backups), s.Unreadable[id])
	}
	return m, nil
}

// pickParts takes one shard, or every file if shard is 0.
func pickParts(m *catalog.Manifest, shard int) ([]*catalog.Manifest, error) {
	if shard > len(m.Shards) {
		return nil, usage.Errorf("--shard: %s has %d shards", m.ID, len(m.Shards))
	}
	if err := checkAllSlots(m); err != nil {
		return nil, err
	}
	if shard > 0 {
		return m.Shards[shard-1 : shard], nil
	}
	return m.Parts(), nil
}

// checkAllSlots refuses a set that does not hold every slot.
func checkAllSlots(m *catalog.Manifest) error {
	if m.Kind != catalog.KindCluster {
		return nil
	}
	slots := make([]cluster.Slots, len(m.Shards))
	for i, shard := range m.Shards {
		slots[i] = shard.Slots
	}
	if err := cluster.Cover(slots...); err != nil {
		return fmt.Errorf("the set %s is incomplete: %w", m.ID, err)
	}
	return nil
}
