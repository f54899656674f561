package restore

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
)

// outcome is what the tests compare of a Plan.
type outcome struct {
	backup, lastFull catalog.ID
	// shards has the numbers of the parts that are shards.
	shards                    []int
	oneShard, replays, hasGap bool
	// stopTime and stopOffset are zero unless the replay stops before the journal's end.
	stopTime, flush time.Time
	stopOffset      int64
}

func outcomeOf(plan Plan) outcome {
	got := outcome{backup: plan.Backup.ID, lastFull: plan.LastFull, oneShard: plan.OneShard, hasGap: plan.Gap != nil}
	for _, part := range plan.Parts {
		if part != plan.Backup {
			got.shards = append(got.shards, part.Shard)
		}
	}
	if plan.Flush != nil {
		got.flush = plan.Flush.Time
	}
	if plan.Replay == nil {
		return got
	}
	got.replays = true
	if plan.Replay.StopTime < minute(60).Unix() {
		got.stopTime = time.Unix(plan.Replay.StopTime, 0).UTC()
	}
	if plan.Replay.StopOffset < plan.Replay.Chain.End {
		got.stopOffset = plan.Replay.StopOffset
	}
	return got
}

type choice struct {
	name    string
	survey  Survey
	request Request
	want    outcome
	// warnings has a piece of each warning, in order. refusal has pieces of the error.
	warnings, refusal []string
	isUsage           bool
}

func checkChoices(t *testing.T, choices []choice) {
	for _, c := range choices {
		t.Run(c.name, c.check)
	}
}

func (c choice) check(t *testing.T) {
	plan, warnings, err := Choose(c.survey, c.request)
	if len(warnings) != len(c.warnings) {
		t.Fatalf("got the warnings %q, want %q", warnings, c.warnings)
	}
	for i, piece := range c.warnings {
		checkSays(t, warnings[i], piece)
	}
	if (err != nil) != (c.refusal != nil) {
		t.Fatalf("got the error %v, want %q", err, c.refusal)
	}
	if err != nil {
		checkSays(t, err.Error(), c.refusal...)
		if usage.Is(err) != c.isUsage {
			t.Errorf("whether %q is a mistake in usage should be %t", err, c.isUsage)
		}
		return
	}
	if len(plan.Parts) == 0 {
		t.Error("the plan fetches no file")
	}
	if got := outcomeOf(plan); !reflect.DeepEqual(got, c.want) {
		t.Errorf("got %+v, want %+v", got, c.want)
	}
}

func checkSays(t *testing.T, text string, pieces ...string) {
	t.Helper()
	for _, piece := range pieces {
		if !strings.Contains(text, piece) {
			t.Errorf("%q does not say %q", text, piece)
		}
	}
}

func TestChooseLooseFile(t *testing.T) {
	plan, warnings, err := Choose(Survey{}, Request{File: "dump.rdb"})
	if err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(plan, Plan{File: "dump.rdb"}) || len(warnings) > 0 {
		t.Errorf("got %+v, with the warnings %q", plan, warnings)
	}
}

func TestChooseSnapshot(t *testing.T) {
	two := surveyOf(dumpAt(0, 100), dumpAt(10, 100))
	unreachable := withUnreachablePlace(two)
	unreadable := withUnreadableNewest(surveyOf(dumpAt(0, 100)), idAt(10))
	future := surveyOf(dumpAt(0, 100), dumpAt(71, 100))
	older := outcome{backup: idAt(0)}
	newer := outcome{backup: idAt(10)}
	checkChoices(t, []choice{
		{name: "latest", survey: two, want: newer},
		{name: "no backup", survey: surveyOf(), refusal: []string{`no backup of "db"`}},
		{name: "ID", survey: two, request: Request{ID: idAt(0)}, want: older},
		{name: "unknown ID", survey: two, request: Request{ID: idAt(5)}, refusal: []string{"no backup " + string(idAt(5))}},
		{name: "at a backup's second", survey: two, request: Request{At: minute(10)}, want: newer},
		{name: "at the second before", survey: two, request: Request{At: minute(10).Add(-time.Second)}, want: older},
		{name: "at a time before all", survey: two, request: Request{At: minute(-1)}, refusal: []string{"the oldest is " + string(idAt(0))}},

		{name: "future date", survey: future, want: older, warnings: []string{string(idAt(71)) + " is dated in the future"}},
		{name: "future date by ID", survey: future, request: Request{ID: idAt(71)}, want: outcome{backup: idAt(71)}},
		{name: "ten minutes of drift", survey: surveyOf(dumpAt(0, 100), dumpAt(70, 100)), want: outcome{backup: idAt(70)}},
		{
			name: "only future dates", survey: surveyOf(dumpAt(80, 100), dumpAt(90, 100)),
			want: outcome{backup: idAt(90)}, warnings: []string{"dated in the future"},
		},

		{name: "unreachable place", survey: unreachable, want: newer, warnings: []string{"may be a newer backup: far"}},
		{name: "unreachable place and a time", survey: unreachable, request: Request{At: minute(5)}, want: older, warnings: []string{"far"}},
		{name: "unreachable place and an ID", survey: unreachable, request: Request{ID: idAt(0)}, want: older},
		{name: "unreachable place and an unknown ID", survey: unreachable, request: Request{ID: idAt(5)}, refusal: []string{"no backup", "far"}},

		{name: "unreadable latest", survey: unreadable, refusal: []string{string(idAt(10)), "redoubt restore " + string(idAt(0)), "not JSON"}},
		{name: "unreadable only backup", survey: withUnreadableNewest(surveyOf(), idAt(0)), refusal: []string{"no older backup"}},
		{name: "another backup is unreadable", survey: unreadable, request: Request{ID: idAt(0)}, want: older},
	})
}

func TestChooseShards(t *testing.T) {
	set := surveyOf(setAt(0, 50, 50))
	checkChoices(t, []choice{
		{name: "all", survey: set, want: outcome{backup: idAt(0), shards: []int{1, 2}}},
		{name: "first", survey: set, request: Request{Shard: 1}, want: outcome{backup: idAt(0), shards: []int{1}, oneShard: true}},
		{name: "last", survey: set, request: Request{Shard: 2}, want: outcome{backup: idAt(0), shards: []int{2}, oneShard: true}},
		{name: "beyond the last", survey: set, request: Request{Shard: 3}, refusal: []string{"has 2 shards"}, isUsage: true},
		{name: "no set", survey: surveyOf(dumpAt(0, 100)), request: Request{Shard: 1}, refusal: []string{"--shard"}, isUsage: true},
		{name: "missing slots", survey: surveyOf(setAt(0, 50)), refusal: []string{"is incomplete"}},
	})
}

func TestChooseJournal(t *testing.T) {
	whole := surveyOf(dumpAt(0, 100), dumpAt(10, 100), writes(0, 0, 20))
	partlyRead := whole
	partlyRead.JournalErr = errUnreadable
	aof := &catalog.Manifest{ID: idAt(10), Kind: catalog.KindAOF, DataTime: minute(10)}
	toTheEnd := outcome{backup: idAt(10), replays: true}
	checkChoices(t, []choice{
		{name: "latest", survey: whole, want: toTheEnd},
		{name: "at", survey: whole, request: Request{At: minute(5)}, want: outcome{backup: idAt(0), replays: true, stopTime: minute(5)}},
		{name: "ID takes no journal", survey: whole, request: Request{ID: idAt(10)}, want: outcome{backup: idAt(10)}},
		{name: "older base", survey: surveyOf(dumpAt(0, 100), aof, writes(0, 0, 20)), want: outcome{backup: idAt(0), replays: true}},
		{name: "snapshot after the end", survey: surveyOf(dumpAt(0, 100), dumpAt(30, 100), writes(0, 0, 20)), want: outcome{backup: idAt(30)}},
		{name: "unreadable part", survey: partlyRead, want: toTheEnd, warnings: []string{"later writes may be missing"}},
	})
}

func TestChooseFlushes(t *testing.T) {
	flushed := surveyOf(dumpAt(0, 100), dumpAt(10, 100), dumpAt(18, 0), writes(0, 0, 20, 15))
	twice := surveyOf(dumpAt(0, 100), writes(0, 0, 20, 5, 15))
	savedByFlush := dumpAt(15, 0)
	savedByFlush.Source = catalog.SourceFile
	beforeFlush := Request{BeforeFlush: true}
	stopped := func(base, flush int) outcome {
		return outcome{backup: idAt(base), replays: true, stopOffset: offsetAt(flush), flush: minute(flush)}
	}
	checkChoices(t, []choice{
		{
			name: "passes a flush", survey: surveyOf(dumpAt(0, 100), writes(0, 0, 20, 15)),
			want: outcome{backup: idAt(0), replays: true, flush: minute(15)}, warnings: []string{"FLUSHALL at 2026-12-21T09:15:00Z"},
		},
		{
			name: "at a time before the flush", survey: flushed, request: Request{At: minute(14)},
			want: outcome{backup: idAt(10), replays: true, stopTime: minute(14)},
		},
		{name: "before the flush", survey: flushed, request: beforeFlush, want: stopped(10, 15)},
		{
			name: "before the last flush up to a time", survey: twice, request: Request{BeforeFlush: true, At: minute(10)},
			want: outcome{backup: idAt(0), replays: true, stopTime: minute(10), stopOffset: offsetAt(5), flush: minute(5)},
		},
		{
			name: "the flush's own dump is no base", survey: surveyOf(dumpAt(0, 100), savedByFlush, writes(0, 0, 20, 15)),
			request: beforeFlush, want: stopped(0, 15),
		},
		{name: "no flush", survey: surveyOf(dumpAt(0, 100), writes(0, 0, 20)), request: beforeFlush, refusal: []string{"holds no FLUSHALL"}},
		{name: "no journal", survey: surveyOf(dumpAt(0, 100)), request: beforeFlush, refusal: []string{"holds no FLUSHALL"}},
		{name: "no base", survey: surveyOf(dumpAt(18, 0), writes(0, 0, 20, 15)), request: beforeFlush, refusal: []string{"no snapshot from before"}},
	})
}

func TestChooseGaps(t *testing.T) {
	restart := dumpAt(20, 100)
	restart.GapSince = minute(12)
	resumed := surveyOf(dumpAt(0, 100), writes(0, 0, 10), restart, writes(20, 20, 30))
	holed := surveyOf(dumpAt(0, 100), writes(0, 0, 10), writes(0, 20, 30))
	caughtUp := writes(0, 0, 10)
	caughtUp.Segment.Late = []segment.Period{{From: minute(4), To: minute(6)}}
	late := surveyOf(dumpAt(0, 100), caughtUp)
	until := func(n int) outcome { return outcome{backup: idAt(0), replays: true, stopTime: minute(n)} }
	checkChoices(t, []choice{
		{
			name: "lost segment", survey: holed, want: outcome{backup: idAt(0), replays: true, hasGap: true},
			warnings: []string{"up to 2026-12-21T09:30:00Z that no snapshot joins, so the data stops at 2026-12-21T09:10:00Z"},
		},
		{name: "before a lost segment", survey: holed, request: Request{At: minute(5)}, want: until(5)},
		{name: "idle before a gap", survey: resumed, request: Request{At: minute(11)}, want: until(11)},
		{
			name: "the second in which a gap begins", survey: resumed, request: Request{At: minute(12)}, want: until(12),
			warnings: []string{"broke off within that second"},
		},
		{
			name: "in a gap", survey: resumed, request: Request{At: minute(15)}, want: until(15),
			warnings: []string{"between 2026-12-21T09:10:00Z and 2026-12-21T09:20:00Z"},
		},
		{name: "after a gap", survey: resumed, want: outcome{backup: idAt(20), replays: true}},
		{name: "in a late period", survey: late, request: Request{At: minute(4)}, want: until(4), warnings: []string{"catching up"}},
		{name: "at a late period's end", survey: late, request: Request{At: minute(6)}, want: until(6)},
	})
}

func TestChooseGuards(t *testing.T) {
	guarded := Request{Guards: &Guards{ShrinkLimit: 0.5}}
	following := Request{Guards: &Guards{ShrinkLimit: 0.5, Following: true}}
	shrunk := surveyOf(dumpAt(0, 100), dumpAt(10, 49))
	cameBackEmpty := dumpAt(10, 0)
	cameBackEmpty.GapSince = minute(8)
	cameBackEmpty.GapKeys = 100
	cutOff := dumpAt(10, 100)
	cutOff.Server.CutOff = true
	latest := outcome{backup: idAt(10)}
	collapsed := outcome{backup: idAt(10), lastFull: idAt(0)}
	checkChoices(t, []choice{
		{
			name: "shrunk", survey: shrunk, request: guarded, want: collapsed,
			warnings: []string{"49 keys, against 100 in " + string(idAt(0)) + "; `redoubt restore " + string(idAt(0))},
		},
		{name: "shrunk while following", survey: shrunk, request: following, want: collapsed, warnings: []string{"--before-flush"}},
		{name: "shrunk without guards", survey: shrunk, want: latest},
		{name: "at the limit", survey: surveyOf(dumpAt(0, 100), dumpAt(10, 50)), request: guarded, want: latest},
		{
			name: "came back empty", survey: surveyOf(dumpAt(0, 0), writes(0, 0, 8), cameBackEmpty), request: guarded,
			want: collapsed, warnings: []string{"--at 2026-12-21T09:08:00Z"},
		},
		{
			name: "one shard has shrunk", survey: surveyOf(setAt(0, 90, 10), setAt(10, 90, 0)), request: guarded,
			want: outcome{backup: idAt(10), lastFull: idAt(0), shards: []int{1, 2}}, warnings: []string{"shard 2 of"},
		},
		{name: "cut-off replica", survey: surveyOf(cutOff), request: guarded, want: latest, warnings: []string{"lost its primary"}},
	})
}

func TestChooseWarnsOfAnOldPrimary(t *testing.T) {
	successor, oldPrimary := dumpAt(0, 100), dumpAt(10, 100)
	successor.Server.Origin = &catalog.Origin{Address: "b", RunID: "b", ReplID: "new", PreviousReplID: "old"}
	oldPrimary.Server.Origin = &catalog.Origin{Address: "a", RunID: "a", ReplID: "old"}
	survey := surveyOf(successor, oldPrimary)
	checkChoices(t, []choice{
		{
			name: "the old primary", survey: survey, request: Request{Guards: &Guards{}},
			want: outcome{backup: idAt(10)}, warnings: []string{"redoubt restore " + string(idAt(0))},
		},
		{name: "its successor", survey: survey, request: Request{ID: idAt(0), Guards: &Guards{}}, want: outcome{backup: idAt(0)}},
	})
}
