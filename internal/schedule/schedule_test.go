package schedule

import (
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func runs(t *testing.T, line, from string, n int, layout string) string {
	t.Helper()
	s, err := Parse(line, time.ParseDuration)
	rig.Must(t, err)
	at, err := time.Parse(time.RFC3339, from)
	rig.Must(t, err)
	var times []string
	for range n {
		at = s.Next(at)
		times = append(times, at.UTC().Format(layout))
	}
	return strings.Join(times, " ")
}

func TestWeekdays(t *testing.T) {
	for line, want := range map[string]string{
		"0 3 * * 7":       "Sun27 Sun03 Sun10",
		"0 3 * * 6-7":     "Sat26 Sun27 Sat02",
		"0 3 * * sat-SUN": "Sat26 Sun27 Sat02",
		"0 3 * * 1-7/3":   "Mon21 Thu24 Sun27",
		"0 3 * * 0-7":     "Mon21 Tue22 Wed23",
		"0 3 * * 2,7":     "Tue22 Sun27 Tue29",
		"0 3 */2 * 1":     "Mon21 Mon11 Mon25",
		"0 3 23 * 1":      "Mon21 Wed23 Mon28",
		"@every 36h":      "Tue22 Thu24 Fri25",
	} {
		if got := runs(t, line, "2026-12-21T00:00:00Z", 3, "Mon02"); got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}

func TestDaylightSaving(t *testing.T) {
	for _, c := range []struct{ line, from, want string }{
		{"CRON_TZ=Europe/Berlin 30 2 * * *", "2027-03-27T00:00:00Z", "27T01:30 28T01:00 29T00:30"},
		{"CRON_TZ=Europe/Berlin 30 2 * * *", "2027-10-30T00:00:00Z", "30T00:30 31T01:30 01T01:30"},
		{"TZ=America/New_York 30 2 * * *", "2027-03-13T00:00:00Z", "13T07:30 14T07:00 15T06:30"},
		{"TZ=America/New_York 30 1 * * *", "2027-11-06T00:00:00Z", "06T05:30 07T05:30 08T06:30"},
		{"CRON_TZ=Europe/Berlin @hourly", "2027-10-30T23:30:00Z", "31T00:00 31T01:00 31T02:00"},
	} {
		if got := runs(t, c.line, c.from, 3, "02T15:04"); got != c.want {
			t.Errorf("%s: got %s, want %s", c.line, got, c.want)
		}
	}
}

func TestPeriodIsTheLongestPause(t *testing.T) {
	for line, want := range map[string]time.Duration{
		"@hourly":        1,
		"0 9-17 * * 1-5": 64,
		"@monthly":       31 * 24,
		"@every 2h":      2,
		"0 3 1-7 * *":    25 * 24,
	} {
		s, err := Parse(line, time.ParseDuration)
		rig.Must(t, err)
		if got := s.Period(time.Date(2026, 12, 21, 0, 0, 0, 0, time.UTC)); got != want*time.Hour {
			t.Errorf("%s: got %v", line, got)
		}
	}
}

func TestWrongLines(t *testing.T) {
	for _, line := range []string{
		"", "CRON_TZ=UTC", "TZ=Mars/Base @daily", "0 0 30 2 *", "* * * * * *", "@reboot",
		"@every", "@every 0s", "0 0 * * 8", "0 0 * * 9-7", "hourly",
	} {
		if _, err := Parse(line, time.ParseDuration); err == nil {
			t.Errorf("%q was accepted", line)
		}
	}
}
