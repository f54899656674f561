package follow

import (
	"errors"
	"path/filepath"
	"testing"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
	"redoubt/retention"
)

func TestOnlyTenLossesOfAsManyKeysArePinned(t *testing.T) {
	store, o := localJournal(t, func() {})
	guard := newLossGuard(store, o, nil)
	guard.watch.Limit = 0.5
	at := time.Now().Add(-time.Hour)
	guard.counted(segment.KeyCount{Line: line, At: at, Keys: 1000})
	guard.counted(segment.KeyCount{Line: line, At: at.Add(time.Second), Offset: 100})
	guard.linkEnded()
	loss := guard.takeWaiting()[0]

	earlier, err := catalog.Encode(loss.Pin(nil, time.Time{}))
	rig.Must(t, err)
	for n := range maxPinnedLosses {
		// No backup here is whole, so a loss that is not over the limit fails for that reason.
		if _, err := guard.pin(t.Context(), loss); !errors.Is(err, errNoBackupBefore) {
			t.Fatalf("after %d pinned losses, the next gave %v", n, err)
		}
		ref := catalog.Ref{Name: "redis", Tier: retention.Hourly, ID: catalog.NewID(at.Add(-time.Duration(n)*time.Hour), nil)}
		rig.WriteFile(t, filepath.Join(o.Work.Store(), ref.Key(catalog.ManifestEnding)), nil)
		rig.WriteFile(t, filepath.Join(o.Work.Store(), ref.Key(catalog.PinEnding)), earlier)
	}
	if _, err := guard.pin(t.Context(), loss); !errors.Is(err, errTooManyPins) {
		t.Errorf("the loss beyond the limit gave %v", err)
	}
}
