package agent

import (
	"cmp"
	"math/rand/v2"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/schedule"
	"redoubt/retention"
)

// timetable says when each of the daemon's jobs is due. A zero time is never due.
type timetable struct {
	started time.Time
	// lastBackup is when the latest backup began.
	lastBackup, nextBackup time.Time
	nextCatchUp            time.Time
	// failures counts the runs in a row that failed or left a target behind.
	failures int

	lastScrub, lastDrill, lastReminder time.Time
}

func newTimetable(now, lastBackup time.Time, saved workdir.State, cfg *config.Config) timetable {
	t := timetable{
		started:   now,
		lastScrub: cmp.Or(saved.Scrub.Last, saved.Since),
		lastDrill: cmp.Or(saved.Drill.Last, saved.Since),
	}
	t.planAfter(lastBackup, cfg)
	if saved.Backup.Failed || lastBackup.IsZero() {
		t.nextBackup = now
	} else if len(cfg.Targets) > 0 {
		t.nextCatchUp = now // The last run may have been cut short.
	}
	return t
}

// planAfter sets the next backup by the last. Missed ones come down to one that is due.
func (t *timetable) planAfter(last time.Time, cfg *config.Config) {
	t.lastBackup = last
	t.nextBackup = cfg.Schedule.Next(last)
	if cfg.Jitter > 0 && !t.nextBackup.IsZero() {
		t.nextBackup = t.nextBackup.Add(rand.N(cfg.Jitter))
	}
}

// retryBackup brings the next backup forward, after one that failed.
func (t *timetable) retryBackup(now time.Time, cfg *config.Config) {
	retry := t.backOff(now, cfg)
	if t.nextBackup.IsZero() || retry.Before(t.nextBackup) {
		t.nextBackup = retry
	}
}

// planCatchUp follows a run that shipped. The targets are retried alone, since the server
// need not fork again for them.
func (t *timetable) planCatchUp(targetBehind bool, now time.Time, cfg *config.Config) {
	if targetBehind {
		t.nextCatchUp = t.backOff(now, cfg)
		return
	}
	t.failures = 0
	t.nextCatchUp = time.Time{}
}

// backOff counts a failure. The wait doubles from half a minute up to a quarter of the
// schedule's period, or an hour.
func (t *timetable) backOff(now time.Time, cfg *config.Config) time.Time {
	wait := min(30*time.Second<<min(t.failures, 10), time.Hour)
	t.failures++
	if period := cfg.Schedule.Period(now); period > 0 {
		wait = min(wait, period/4)
	}
	return now.Add(wait)
}

// inGracePeriod reports whether the daemon has only just started.
func (t *timetable) inGracePeriod(now time.Time, cfg *config.Config) bool {
	grace := serverGrace
	if cfg.MaxAge > 0 {
		grace = min(grace, cfg.MaxAge)
	}
	return now.Sub(t.started).Abs() < grace
}

// takeReminder reports whether open alerts should be looked at, and if so notes the time.
func (t *timetable) takeReminder(now time.Time, cfg *config.Config) bool {
	every := min(time.Minute, max(cfg.RemindEvery/2, time.Second))
	if len(cfg.Alerts) == 0 || now.Sub(t.lastReminder).Abs() < every {
		return false
	}
	t.lastReminder = now
	return true
}

// takeTurn reports whether a scrub or a drill should start, and if so notes the time in last.
func takeTurn(s schedule.Schedule, last *time.Time, now time.Time) bool {
	// With no usable last run, the schedule counts from now.
	if last.IsZero() || retention.InFuture(*last, now) {
		*last = now
	}
	if !isDue(s.Next(*last), now) {
		return false
	}
	*last = now
	return true
}

func isDue(at, now time.Time) bool { return !at.IsZero() && !now.Before(at) }
