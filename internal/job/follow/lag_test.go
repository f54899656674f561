package follow

import (
	"testing"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

func TestLagIsTheAgeOfTheOldestLackingWrite(t *testing.T) {
	now := time.Date(2031, 3, 3, 9, 0, 0, 0, time.UTC)
	ago := func(minutes time.Duration) time.Time { return now.Add(-minutes * time.Minute) }
	span := func(start, end int64) catalog.ID {
		return catalog.Span{Line: "20310303T070000Z-3f9a", Start: start, End: end}.ID()
	}
	journal := history.Journal{{Segments: []*catalog.Manifest{
		{ID: span(0, 100), Segment: &segment.Summary{First: ago(60), Last: ago(30)}},
		{ID: span(100, 200), Segment: &segment.Summary{First: ago(10), Last: ago(5)}},
	}}}
	for name, c := range map[string]struct {
		progress progress
		minutes  time.Duration
	}{
		"idle":                     {progress{segments: []catalog.ID{span(0, 200)}}, 0},
		"a write after a pause":    {progress{segments: []catalog.ID{span(0, 100)}, since: ago(30)}, 10},
		"part of a merged segment": {progress{segments: []catalog.ID{span(0, 50)}, since: ago(40)}, 40},
		"empty":                    {progress{}, 60},
		"never listed, and idle":   {progress{since: ago(1)}, 0},
	} {
		if lag := c.progress.lag(journal, now); lag != c.minutes*time.Minute {
			t.Errorf("%s: the lag is %s, want %d minutes", name, lag, c.minutes)
		}
	}
}
