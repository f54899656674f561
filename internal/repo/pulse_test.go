package repo

import (
	"errors"
	"testing"
	"time"
)

func TestPulseTellsASlowPlaceFromADeadOne(t *testing.T) {
	const limit = 4 * time.Second
	// Each character is a second with nothing (.), progress (p), a failure (f), or both (b).
	for seconds, wantDead := range map[string]bool{
		"....":           true,
		"ffff":           true,
		"bbbbb":          true,
		"ppp....":        true,
		"fff":            false,
		"..p...p...p...": false,
		"ppppppfpppppp":  false,
	} {
		var p pulse
		at := now
		p.restart(at)
		dead := false
		for _, event := range seconds {
			at = at.Add(time.Second)
			if event == 'p' || event == 'b' {
				p.note(at, nil)
			}
			if event == 'f' || event == 'b' {
				p.note(at, errInjected)
			}
			dead = dead || errors.Is(p.check(at, limit), errNotAwaited)
		}
		if dead != wantDead {
			t.Errorf("%s: taken for dead: %v", seconds, dead)
		}
	}
}
