package repo

import (
	"encoding/json"
	"errors"
	"slices"
	"testing"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/rig"
)

func pinFor(d time.Duration) catalog.Pin { return catalog.Pin{Reason: "audit", Until: now.Add(d)} }

func (s *site) writePin(place string, pin catalog.Pin) {
	s.t.Helper()
	raw, err := json.Marshal(pin)
	rig.Must(s.t, err)
	rig.WriteFile(s.t, s.file(place, ".pin"), raw)
}

func (s *site) expectPin(place string, want catalog.Pin) {
	s.t.Helper()
	var got catalog.Pin
	rig.Must(s.t, json.Unmarshal(rig.ReadFile(s.t, s.file(place, ".pin")), &got))
	if got != want {
		s.t.Errorf("%s holds the pin %#v, want %#v", place, got, want)
	}
}

func TestTheLongestPinOfAnyPlaceHolds(t *testing.T) {
	s := newSite(t, "local", "near", "far")
	s.backUp("local", "near", "far")
	s.writePin("local", pinFor(-time.Hour))
	if pins := s.listed().Pins(t.Context()); pins.Has(id) {
		t.Errorf("an expired pin holds: %v", pins)
	}
	s.writePin("near", pinFor(2*time.Hour))
	s.writePin("far", pinFor(time.Hour))
	if got := s.listed().Pins(t.Context())[id]; got != pinFor(2*time.Hour) {
		t.Errorf("got %v", got)
	}
	rig.WriteFile(t, s.file("far", ".pin"), nil)
	if pins := s.listed().Pins(t.Context()); !pins.Has(id) || !pins[id].Until.IsZero() {
		t.Errorf("an empty file does not pin for ever: %v", pins)
	}
}

func TestAPinThatCannotBeReadHoldsAndIsLeftAlone(t *testing.T) {
	s := newSite(t, "local")
	s.backUp("local")
	s.writePin("local", pinFor(-time.Hour))
	s.faults["local get .pin"] = true
	r := s.listed()
	pins := r.Pins(t.Context())
	if !pins.Has(id) {
		t.Error("the backup is not pinned")
	}
	rig.Must(t, r.Local().SpreadPins(t.Context(), pins))
	s.expectPin("local", pinFor(-time.Hour))
}

func TestSpreadingNeverShortensAPin(t *testing.T) {
	s := newSite(t, "local", "shorter", "longer")
	s.backUp("local", "shorter", "longer")
	s.writePin("shorter", pinFor(time.Hour))
	s.writePin("longer", pinFor(3*time.Hour))
	for _, p := range s.listed().Places() {
		rig.Must(t, p.SpreadPins(t.Context(), history.Pins{id: pinFor(2 * time.Hour)}))
	}
	s.expectPin("local", pinFor(2*time.Hour))
	s.expectPin("shorter", pinFor(2*time.Hour))
	s.expectPin("longer", pinFor(3*time.Hour))
}

func TestPinAndUnpinReachEveryPlaceThatWorks(t *testing.T) {
	s := newSite(t, "local", "broken", "far")
	s.backUp("local", "broken", "far")
	s.faults["broken put .pin"] = true
	pin := pinFor(time.Hour)
	places, err := s.listed().SetPin(t.Context(), id, &pin)
	if !errors.Is(err, errInjected) || !slices.Equal(places, []string{"local", "far"}) {
		t.Errorf("pinned in %v: %v", places, err)
	}
	s.expectPin("local", pin)
	s.expectPin("far", pin)

	_, err = s.listed().SetPin(t.Context(), id, nil)
	rig.Must(t, err)
	if s.has("local", ".pin") || s.has("far", ".pin") {
		t.Error("a pin is left")
	}
}

func TestAManualPinKeepsTheMarkOfACollapse(t *testing.T) {
	s := newSite(t, "local")
	s.backUp("local")
	s.writePin("local", catalog.Pin{Until: now.Add(time.Hour), LastFull: true, ShrunkAt: now})
	_, err := s.listed().SetPin(t.Context(), id, &catalog.Pin{Reason: "audit"})
	rig.Must(t, err)
	s.expectPin("local", catalog.Pin{Reason: "audit", LastFull: true, ShrunkAt: now})
}
