package main

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

// latePeriod is the period that a restore's warnings state.
func latePeriod(o outcome) (from, to time.Time) {
	o.t.Helper()
	times := regexp.MustCompile(`catching up from (\S+) to (\S+),`).FindStringSubmatch(o.stdout)
	if times == nil {
		o.t.Fatalf("no late period is stated in: %s", o.stdout)
	}
	from, err := time.Parse(time.RFC3339, times[1])
	rig.Must(o.t, err)
	to, err = time.Parse(time.RFC3339, times[2])
	rig.Must(o.t, err)
	return from, to
}

// awaitOutage lets whole seconds pass, and returns one that lies inside the outage.
func awaitOutage(t testing.TB) string {
	nextSecond(t)
	at := nextSecond(t)
	nextSecond(t)
	return at
}

// passHalfAndCut lets half a megabyte through a stalled link, and then breaks it again.
func passHalfAndCut(t testing.TB, link *rig.Proxy) {
	const half = 500_000
	halfway := link.Bytes() + half
	link.StallAfter(half)
	link.Resume()
	rig.WaitFor(t, "half of the backlog", func() bool { return link.Bytes() >= halfway })
	nextSecond(t)
	link.Cut()
}

func TestLatePeriodOfALinkThatBreaksTwice(t *testing.T) {
	// Each backlog has a megabyte, and is cut in the middle.
	for name, backlog := range map[string]struct {
		command string
		count   int
	}{
		"among writes":           {"RPUSH", 100},
		"inside the first write": {"RPUSH", 1},
		"before the first write": {"PUBLISH", 100},
	} {
		t.Run(name, func(t *testing.T) { breakLinkTwice(t, backlog.command, backlog.count) })
	}
}

func breakLinkTwice(t *testing.T, command string, count int) {
	u := newOperator(t)
	r := u.redis("--repl-backlog-size", "16mb")
	link := rig.StartProxy(t, r.Addr)
	d := u.startFollowing("--redis", link.Addr)
	u.writeAndAwaitJournal(r, u.path("far"))

	link.Stall()
	link.Cut()
	firstCut := time.Now()
	for range count {
		r.Run(command, "backlog", strings.Repeat("x", 1_000_000/count))
	}
	r.Run("SET", "first", "break")
	inFirst := awaitOutage(t)

	passHalfAndCut(t, link)
	r.Run("SET", "second", "break")
	inSecond := awaitOutage(t)
	mended := time.Now()
	link.Resume()
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)

	equal(t, "full syncs", r.Field("sync_full"), "1")
	for _, at := range []string{inFirst, inSecond} {
		from, to := latePeriod(u.warnings("--at", at))
		if from.After(firstCut) || to.Unix() < mended.Unix() {
			t.Errorf("at %s the late period is %v to %v, but the journal was behind from %v to %v", at, from, to, firstCut, mended)
		}
	}
	equal(t, "the present", u.restored(), r.Fingerprint())
}

func TestGapAfterALinkThatNeverCaughtUpStartsAtTheFirstBreak(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-backlog-size", "2mb")
	link := rig.StartProxy(t, r.Addr)
	d := u.startFollowing("--redis", link.Addr)
	u.writeAndAwaitJournal(r, u.path("far"))
	link.Stall()
	link.Cut()
	publish := func(megabytes int) {
		for range 100 * megabytes {
			r.Run("PUBLISH", "backlog", strings.Repeat("x", 10_000))
		}
	}
	publish(1)
	r.Run("SET", "first", "break")
	inFirst := awaitOutage(t)
	passHalfAndCut(t, link)
	publish(4)
	link.Resume()
	u.awaitBackups(u.path("far"), 2)
	stop(t, d)
	u.warnings("--at", inFirst).says("has a gap")
}
