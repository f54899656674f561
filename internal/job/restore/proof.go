package restore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"redoubt/internal/format/dumpdiff"
	"redoubt/internal/redis/throwaway"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
)

// maxNamedKeys is how many of the keys that differ a proof names.
const maxNamedKeys = 20

// JournalProof says how a replay of the journal compares with the next snapshot.
type JournalProof struct {
	// From is the snapshot that the writes were replayed on, and To is the one that judged them.
	From   catalog.ID `json:"from"`
	To     catalog.ID `json:"to"`
	Writes int64      `json:"writes"`
	// Keys counts the live keys of To. Wrong counts those that the replay got wrong, and is the sum of
	// the three below it.
	Keys    int64 `json:"keys"`
	Wrong   int64 `json:"wrong"`
	Missing int64 `json:"missing"`
	Extra   int64 `json:"extra"`
	Changed int64 `json:"changed"`
	// Differences names the first of those keys. Names are data, so they stay out of logs and alerts.
	Differences []dumpdiff.Difference `json:"differences,omitempty"`
}

// String is what the daemon logs of a proof.
func (p JournalProof) String() string {
	return fmt.Sprintf("%d writes from %s to %s", p.Writes, p.From, p.To)
}

// verdict is nil if the replay gave the snapshot's data. Its text has counts only.
func (p *JournalProof) verdict() error {
	if p == nil || p.Wrong == 0 {
		return nil
	}
	return fmt.Errorf("replayed on %s, it does not give the %d keys of %s: %d are missing, %d are extra and %d differ; "+
		"restores from the journal may be wrong, and `redoubt drill` names the keys", p.From, p.Keys, p.To, p.Missing, p.Extra, p.Changed)
}

// JournalDrill replays a place's journal as a restore would.
type JournalDrill struct {
	Source      Source
	Transformer Transformer
	// ShippedWithin is how long a write may take to reach the place.
	ShippedWithin time.Duration
}

// Run replays the writes after a plan's backup, and then proves the journal before it. If the
// proof shows a difference, it comes with an error.
func (d JournalDrill) Run(ctx context.Context, plan Plan) (laterWrites int64, _ *JournalProof, _ warning.List, _ error) {
	laterWrites, warnings, err := d.replayToEnd(ctx, plan)
	if err != nil {
		return 0, nil, warnings, err
	}
	proof, more, err := d.proveLatest(ctx, plan.Snapshot)
	warnings.Add(more)
	if err != nil {
		return 0, nil, warnings, err
	}
	return laterWrites, proof, warnings, proof.verdict()
}

// proveLatest replays the journal from one snapshot to the next, and compares every key, value and
// expiry. It takes the latest such pair up to the backup newest. The proof is nil if there is no
// pair, or no server to replay with.
func (d JournalDrill) proveLatest(ctx context.Context, newest catalog.ID) (*JournalProof, warning.List, error) {
	planned, warnings, err := d.plan(ctx, newest)
	if planned == nil {
		return nil, warnings, err
	}
	proof, warnings, err := d.prove(ctx, planned)
	if err != nil || proof.verdict() == nil || !planned.AfterEnd {
		return proof, warnings, err
	}

	// The last writes before the snapshot may have been on their way.
	wait := planned.Judge.ID.Time().Add(d.ShippedWithin).Sub(d.Source.Now())
	select {
	case <-ctx.Done():
		return nil, warnings, context.Cause(ctx)
	case <-time.After(min(wait, d.ShippedWithin)):
	}
	again, warnings, err := d.plan(ctx, newest)
	if again == nil {
		return nil, warnings, err
	}
	if again.Route.Chain.Span == planned.Route.Chain.Span {
		return proof, warnings, nil
	}
	return d.prove(ctx, again)
}

func (d JournalDrill) plan(ctx context.Context, newest catalog.ID) (_ *history.Proof, warnings warning.List, _ error) {
	if len(d.Source.Repo.SegmentIDs()) == 0 && !d.Source.Repo.Only().KeepsJournal() {
		return nil, nil, nil
	}
	survey, warnings, err := Look(ctx, d.Source.Repo, Request{}, d.Source.Now)
	if err != nil {
		return nil, warnings, err
	}
	planned := survey.Past.Proof(newest)
	if planned == nil {
		warnings.Addf("the journal was not compared with a snapshot, since none of its writes lie between two snapshots yet")
	}
	return planned, warnings, nil
}

func (d JournalDrill) prove(ctx context.Context, planned *history.Proof) (_ *JournalProof, warnings warning.List, _ error) {
	base, judge := planned.Route.Base, planned.Judge
	if !d.hasServer(base) {
		warnings.Addf("the journal was not compared with a snapshot: %v", throwaway.ErrNoBinary)
		return nil, warnings, nil
	}
	dirs, err := d.newDirs(base, judge)
	defer closeAll(dirs)
	if err != nil {
		return nil, nil, err
	}
	got, warnings, err := d.asDump(ctx, base, &planned.Route, dirs[0])
	if err != nil {
		return nil, warnings, err
	}
	want, more, err := d.asDump(ctx, judge, nil, dirs[1])
	warnings.Add(more)
	if err != nil {
		return nil, warnings, err
	}

	options := dumpdiff.Options{AsOf: judge.DataTime, ExpirySlack: expirySlack(planned), MaxNamed: maxNamedKeys}
	result, err := dumpdiff.Compare(ctx, got.Path, want.Path, options)
	if err != nil {
		return nil, warnings, fmt.Errorf("compare the replay with %s: %w", judge.ID, err)
	}
	if result.Opaque > 0 {
		warnings.Addf("%d keys of module types have other bytes after the replay; Redoubt cannot tell whether their values differ", result.Opaque)
	}
	return &JournalProof{
		From:        base.ID,
		To:          judge.ID,
		Writes:      got.Replayed,
		Keys:        result.Keys,
		Wrong:       result.Differences(),
		Missing:     result.Missing,
		Extra:       result.Extra,
		Changed:     result.Changed,
		Differences: result.Named,
	}, warnings, nil
}

// expirySlack allows for Redis 6.2 and older, whose stream gives expiries relative to now. They
// count from a write's arrival.
func expirySlack(planned *history.Proof) time.Duration {
	const firstOfRedis7 = 10
	if planned.Judge.RDBVersion >= firstOfRedis7 {
		return 0
	}
	return 5*time.Second + planned.LongestDelay()
}

// replayToEnd replays and counts the writes of a plan, which no snapshot can judge yet. With no
// server here, it only reads them. It fails if the journal holds later writes that cannot be reached.
func (d JournalDrill) replayToEnd(ctx context.Context, plan Plan) (writes int64, _ warning.List, _ error) {
	if plan.Gap != nil || plan.Replay == nil {
		return 0, nil, plan.Gap
	}
	dirs, err := d.newDirs(plan.Backup)
	defer closeAll(dirs)
	if err != nil {
		return 0, nil, err
	}
	// Reading comes first, so that an idle server's snapshot is not fetched again for nothing.
	read, warnings, err := journal{d.Source, *plan.Replay}.replay(ctx, io.Discard, dirs[0].Path())
	if err != nil || read.Changes == 0 || !d.hasServer(plan.Backup) {
		return read.Changes, warnings, err
	}
	data, warnings, err := d.asDump(ctx, plan.Backup, plan.Replay, dirs[0])
	return data.Replayed, warnings, err
}

// hasServer is true for a server-binary that is wrong, so that the replay reports the mistake.
func (d JournalDrill) hasServer(m *catalog.Manifest) bool {
	_, err := throwaway.Find(d.Transformer.Throwaway.Binary, m.Server.Flavor)
	return !errors.Is(err, throwaway.ErrNoBinary)
}

// asDump fetches a backup into dir, and replays a route on it unless that is nil.
func (d JournalDrill) asDump(ctx context.Context, m *catalog.Manifest, route *history.Route, dir *workdir.Private) (Data, warning.List, error) {
	staging := Staging{Dir: dir.Path(), Form: Form{Dump: NeedDump}}
	fetched, warnings, err := Fetch(ctx, d.Source, Plan{Backup: m, Parts: m.Parts(), Replay: route}, staging)
	if err != nil {
		return Data{}, warnings, err
	}
	all, more, err := d.Transformer.Transform(ctx, fetched, staging)
	warnings.Add(more)
	if err != nil {
		return Data{}, warnings, err
	}
	return all[0], warnings, nil
}

// newDirs makes a private directory for each backup. Even with an error, they must be closed.
func (d JournalDrill) newDirs(backups ...*catalog.Manifest) (dirs []*workdir.Private, _ error) {
	var size int64
	for _, m := range backups {
		size += m.Plain.Size
	}
	for range backups {
		dir, err := d.Transformer.Throwaway.Work.NewPrivate(size)
		if err != nil {
			return dirs, err
		}
		dirs = append(dirs, dir)
	}
	return dirs, nil
}

// closeAll ignores failures, since the next private directory removes what is left.
func closeAll(dirs []*workdir.Private) {
	for _, dir := range dirs {
		_ = dir.Close()
	}
}
