package inspect

import (
	"testing"
	"time"

	"redoubt/internal/repo/workdir"
)

func TestARememberedStatusAges(t *testing.T) {
	then := time.Date(2031, 3, 3, 9, 0, 0, 0, time.UTC)
	fresh := workdir.PlaceStatus{Place: "far", OK: true, Newest: "20310303T090000Z-3f9a", DataTime: then, MaxAgeSeconds: 3600}
	for name, c := range map[string]struct {
		known   workdir.PlaceStatus
		age     time.Duration
		problem string
	}{
		"at the limit":             {known: fresh, age: time.Hour},
		"beyond the limit":         {known: fresh, age: 2 * time.Hour, problem: "its newest data is 2h old"},
		"never asked":              {problem: "it has not been asked yet"},
		"excused from having data": {known: workdir.PlaceStatus{Place: "far", OK: true}, age: time.Hour},
		"failed before":            {known: workdir.PlaceStatus{Place: "far", Problem: "refused"}, problem: "refused"},
	} {
		got := StatusNow("far", c.known, then.Add(c.age))
		wantOK := c.problem == ""
		if got.Place != "far" || got.OK != wantOK || got.Problem != c.problem {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
