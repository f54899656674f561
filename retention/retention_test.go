package retention

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var (
	now      = time.Date(2026, 12, 21, 9, 30, 0, 0, time.UTC)
	defaults = Policy{Keep: map[Tier]time.Duration{Hourly: 48 * time.Hour, Daily: 60 * day}, Min: 3}
)

func backupAt(at time.Time) Backup { return Backup{ID: at.Format(time.RFC3339), Time: at} }

func survivors(copies []Copy, p Policy, at time.Time) []Copy {
	var kept []Copy
	for _, d := range Decide(copies, p, at) {
		if d.Reason != Expired {
			kept = append(kept, d.Copy)
		}
	}
	return kept
}

// run backs up every hour from start to end, as the agent would.
func run(copies []Copy, p Policy, start, end time.Time) []Copy {
	for at := start; !at.After(end); at = at.Add(time.Hour) {
		b := backupAt(at)
		missing := Missing(copies, []Backup{b}, b.ID, p, at)
		copies = survivors(append(copies, missing...), p, at)
	}
	return copies
}

func count(copies []Copy) map[Tier]int {
	n := map[Tier]int{}
	for _, c := range copies {
		n[c.Tier]++
	}
	return n
}

// startsItsSlot reports whether a copy is from the first hour of its day, week or month.
func startsItsSlot(c Copy) bool {
	firstHour := c.Time.Hour() == 0
	switch c.Tier {
	case Hourly:
		return true
	case Weekly:
		return firstHour && c.Time.Weekday() == time.Monday
	case Monthly:
		return firstHour && c.Time.Day() == 1
	default:
		return firstHour
	}
}

func TestSteadyState(t *testing.T) {
	p := Policy{
		Keep: map[Tier]time.Duration{Hourly: 48 * time.Hour, Daily: 60 * day, Weekly: 70 * day, Monthly: 90 * day},
		Min:  3,
	}
	copies := run(nil, p, now.Add(-120*day), now)
	if got := fmt.Sprint(count(copies)); got != "map[daily:60 hourly:49 monthly:3 weekly:10]" {
		t.Errorf("kept %s", got)
	}
	for _, c := range copies {
		if !startsItsSlot(c) {
			t.Errorf("%s is not the first of its %s slot", c.ID, c.Tier)
		}
	}
}

func TestClockJumpRemovesNothing(t *testing.T) {
	before := run(nil, defaults, now.Add(-70*day), now)
	for _, jump := range []time.Duration{365 * day, -365 * day} {
		after := run(slices.Clone(before), defaults, now.Add(jump), now.Add(jump+5*day))
		for _, c := range before {
			if !slices.Contains(after, c) {
				t.Errorf("a jump of %v removed %s/%s", jump, c.Tier, c.ID)
			}
		}
	}
}

func TestDailyOnlyPlace(t *testing.T) {
	p := Policy{Keep: map[Tier]time.Duration{Hourly: time.Hour, Daily: day}, Only: []Tier{Daily}, Min: 1}
	copies := run(nil, p, now.Add(-10*day), now)
	if got := fmt.Sprint(count(copies)); got != "map[daily:1]" {
		t.Errorf("kept %s", got)
	}
	pinned := Backup{ID: "pinned", Time: now.Add(-time.Hour), Pinned: true}
	got := Missing(copies, []Backup{pinned, backupAt(now.Add(-2 * time.Hour))}, "", p, now)
	if !slices.Equal(got, []Copy{{Backup: pinned, Tier: Daily}}) {
		t.Errorf("missing %v, want only the pinned backup", got)
	}
}

func TestZeroWindowsKeepTheLastN(t *testing.T) {
	p := Policy{Keep: map[Tier]time.Duration{Hourly: 0, Daily: 0}, Min: 2}
	copies := run(nil, p, now.Add(-3*day), now)
	if got := fmt.Sprint(count(copies)); got != "map[hourly:2]" {
		t.Errorf("kept %s", got)
	}
}

func drawPolicy(t *rapid.T) Policy {
	window := rapid.SampledFrom([]time.Duration{0, time.Hour, 2 * day, 60 * day, 400 * day})
	tier := rapid.SampledFrom(Tiers())
	return Policy{
		Keep: rapid.MapOf(tier, window).Draw(t, "keep"),
		Min:  rapid.IntRange(0, 5).Draw(t, "min"),
		Only: rapid.SliceOfN(tier, 0, 2).Draw(t, "only"),
	}
}

func drawPlace(t *rapid.T) (all []Backup, copies []Copy) {
	age := rapid.OneOf(rapid.IntRange(-3, 100), rapid.IntRange(-9000, 18000))
	for _, hours := range rapid.SliceOfNDistinct(age, 0, 40, rapid.ID).Draw(t, "ages") {
		b := backupAt(now.Add(-time.Duration(hours) * time.Hour))
		b.Pinned = rapid.IntRange(0, 9).Draw(t, "pin") == 9
		all = append(all, b)
		for _, tier := range rapid.SliceOfNDistinct(rapid.SampledFrom(Tiers()), 0, 2, rapid.ID).Draw(t, "tiers") {
			broken := rapid.IntRange(0, 9).Draw(t, "broken") == 9
			copies = append(copies, Copy{Backup: b, Tier: tier, Broken: broken})
		}
	}
	return all, copies
}

func goodIDs(copies []Copy) []string {
	var ids []string
	for _, c := range copies {
		if !c.Broken && !c.Time.After(now) {
			ids = append(ids, c.ID)
		}
	}
	slices.Sort(ids)
	slices.Reverse(ids)
	return slices.Compact(ids)
}

func TestNothingGoodIsRemoved(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := drawPolicy(t)
		_, copies := drawPlace(t)
		kept := survivors(copies, p, now)
		for _, c := range copies {
			window, on := p.Keep[c.Tier]
			inWindow := window > 0 && now.Sub(c.Time) <= window
			mustStay := c.Pinned || c.Time.After(now) || !on || inWindow
			if mustStay && !slices.Contains(kept, c) {
				t.Fatalf("removed %+v", c)
			}
		}
		before, after := goodIDs(copies), goodIDs(kept)
		n := min(max(p.Min, 1), len(before))
		if len(after) < n || !slices.Equal(before[:n], after[:n]) {
			t.Fatalf("the newest %d of %v are not all in %v", n, before, after)
		}
		if !slices.Equal(survivors(kept, p, now), kept) {
			t.Fatal("a second prune removed more")
		}
		shuffled := rapid.Permutation(copies).Draw(t, "order")
		if !slices.Equal(survivors(shuffled, p, now), kept) {
			t.Fatal("the order of the listing matters")
		}
	})
}

func TestCatchUpSendsOnlyWhatStays(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := drawPolicy(t)
		all, copies := drawPlace(t)
		copies = slices.DeleteFunc(copies, func(c Copy) bool { return c.Broken })
		missing := Missing(copies, all, "", p, now)
		kept := survivors(slices.Concat(copies, missing), p, now)
		for _, c := range missing {
			wanted := slices.Contains(kept, c) && slices.Contains(p.Takes(), c.Tier)
			if !wanted || slices.Contains(copies, c) {
				t.Fatalf("sent %+v for nothing", c)
			}
		}
		for _, b := range all {
			mustBeSent := b.Pinned && len(p.Takes()) > 0
			if mustBeSent && !slices.ContainsFunc(kept, func(c Copy) bool { return c.ID == b.ID }) {
				t.Fatalf("pinned %s was not sent", b.ID)
			}
		}
	})
}
