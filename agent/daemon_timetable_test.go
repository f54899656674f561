package agent

import (
	"slices"
	"testing"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
	"redoubt/internal/schedule"
)

var halfPastNine = time.Date(2031, 3, 3, 9, 30, 0, 0, time.UTC)

func configWithSchedule(t *testing.T, text string) *config.Config {
	t.Helper()
	s, err := schedule.Parse(text, time.ParseDuration)
	rig.Must(t, err)
	return &config.Config{Schedule: s}
}

func TestWhatIsDueAtTheStart(t *testing.T) {
	now := halfPastNine
	recently := now.Add(-time.Minute)
	cfg := configWithSchedule(t, "@hourly")
	cfg.Targets = []config.Place{{}}
	for name, c := range map[string]struct {
		last        time.Time
		failed, due bool
	}{
		"no backup yet":        {due: true},
		"a recent backup":      {last: recently},
		"a failed last backup": {last: recently, failed: true, due: true},
		"a missed backup":      {last: now.Add(-time.Hour), due: true},
	} {
		table := newTimetable(now, c.last, workdir.State{Backup: workdir.Runs{Failed: c.failed}}, cfg)
		if isDue(table.nextBackup, now) != c.due {
			t.Errorf("%s: the next backup is at %v", name, table.nextBackup)
		}
		if !c.due && !isDue(table.nextCatchUp, now) {
			t.Errorf("%s: the targets do not catch up", name)
		}
	}
}

func TestMissedBackupsComeDownToOne(t *testing.T) {
	now := halfPastNine
	cfg := configWithSchedule(t, "@hourly")
	table := newTimetable(now, now.Add(-30*day), workdir.State{}, cfg)
	if !isDue(table.nextBackup, now) {
		t.Errorf("the first backup is at %v", table.nextBackup)
	}
	table.planAfter(now, cfg)
	if !table.nextBackup.Equal(now.Add(30 * time.Minute)) {
		t.Errorf("the second backup is at %v", table.nextBackup)
	}
}

func TestJitterOnlyDelays(t *testing.T) {
	cfg := configWithSchedule(t, "@every 1h")
	cfg.Jitter = time.Minute
	var table timetable
	for range 100 {
		table.planAfter(halfPastNine, cfg)
		if delay := table.nextBackup.Sub(halfPastNine) - time.Hour; delay < 0 || delay >= time.Minute {
			t.Fatalf("the backup is delayed by %v", delay)
		}
	}
}

func TestBackOffDoublesUpToALimitAndEndsWithSuccess(t *testing.T) {
	now := halfPastNine
	for text, want := range map[string][]float64{
		"@every 20m": {30, 60, 120, 240, 300, 300},
		"@every 24h": {30, 60, 120, 240, 480, 960, 1920, 3600, 3600},
	} {
		cfg := configWithSchedule(t, text)
		var table timetable
		var seconds []float64
		for range 100 {
			table.planCatchUp(true, now, cfg)
			seconds = append(seconds, table.nextCatchUp.Sub(now).Seconds())
		}
		staysAtLimit := seconds[len(seconds)-1] == want[len(want)-1]
		if !slices.Equal(seconds[:len(want)], want) || !staysAtLimit {
			t.Errorf("%s: it waits %v seconds", text, seconds)
		}
		table.planCatchUp(false, now, cfg)
		if isDue(table.nextCatchUp, now.Add(day)) {
			t.Errorf("%s: a catch-up is planned after a success", text)
		}
		if wait := table.backOff(now, cfg).Sub(now); wait != 30*time.Second {
			t.Errorf("%s: a new failure waits %v", text, wait)
		}
	}
}

func TestARetryNeverDelaysTheNextBackup(t *testing.T) {
	now := halfPastNine
	for planned, want := range map[time.Duration]time.Duration{time.Hour: 30 * time.Second, time.Second: time.Second} {
		table := timetable{nextBackup: now.Add(planned)}
		table.retryBackup(now, configWithSchedule(t, "@every 1h"))
		if got := table.nextBackup.Sub(now); got != want {
			t.Errorf("a backup planned in %v comes in %v, want %v", planned, got, want)
		}
	}
}

func TestScrubsAndDrillsTakeOneTurnWhenDue(t *testing.T) {
	now := halfPastNine
	daily := configWithSchedule(t, "@daily").Schedule
	for name, c := range map[string]struct {
		last time.Time
		due  bool
	}{
		"never run":         {},
		"run today":         {last: now.Add(-time.Hour)},
		"missed for a week": {last: now.Add(-7 * day), due: true},
		"run in the future": {last: now.Add(365 * day)},
	} {
		last := c.last
		if got := takeTurn(daily, &last, now); got != c.due {
			t.Errorf("%s: it starts now: %v", name, got)
		}
		if takeTurn(daily, &last, now.Add(time.Minute)) {
			t.Errorf("%s: it starts a minute later", name)
		}
		if !takeTurn(daily, &last, now.Add(day)) {
			t.Errorf("%s: it does not start the next day", name)
		}
	}
	longAgo := now.Add(-365 * day)
	if takeTurn(schedule.Schedule{}, &longAgo, now) {
		t.Error("a job that is off starts")
	}
}
