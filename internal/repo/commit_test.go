package repo

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"fmt"
	"testing"

	"redoubt/internal/rig"
	"redoubt/retention"
)

func TestACommittedCopyCanBeCheckedWithoutRedoubt(t *testing.T) {
	s := newSite(t, "local")
	s.backUp("local")
	if !bytes.Equal(rig.ReadFile(t, s.file("local", ".rdb")), s.dump) {
		t.Error("the data file is not the dump")
	}
	want := fmt.Sprintf("%x  redis-%s.rdb\n", sha1.Sum(s.dump), id)
	if got := rig.ReadFile(t, s.file("local", ".rdb.sha1")); string(got) != want {
		t.Errorf("the .sha1 file holds %q, want %q", got, want)
	}
}

func TestTheManifestIsWrittenLast(t *testing.T) {
	for _, failing := range []string{".rdb", ".sha1", ".json"} {
		s := newSite(t, "local")
		s.faults["local put "+failing] = true
		r := s.listed()
		_, err := r.Commit(t.Context(), r.Local(), retention.Hourly, s.payload())
		if !errors.Is(err, errInjected) {
			t.Errorf("a failed %s gave %v", failing, err)
		}
		if s.has("local", ".json") || len(r.IDs()) > 0 {
			t.Errorf("a failed %s left a backup", failing)
		}
	}
}

func TestTheManifestIsRemovedFirst(t *testing.T) {
	for _, failing := range []string{".rdb", ".sha1", ".json"} {
		s := newSite(t, "local")
		s.backUp("local")
		s.faults["local delete "+failing] = true
		r := s.listed()
		if err := r.Copies(id)[0].Remove(t.Context()); !errors.Is(err, errInjected) {
			t.Errorf("a failed %s gave %v", failing, err)
		}
		stays := failing == ".json"
		isListed := len(r.IDs()) > 0
		if s.has("local", ".json") != stays || isListed != stays {
			t.Errorf("after a failed %s, the backup should stay: %v", failing, stays)
		}
		hasData := s.has("local", ".rdb") && s.has("local", ".rdb.sha1")
		if stays && !hasData {
			t.Error("a manifest is left without its data")
		}
	}
}

func TestSendPassesOverADamagedCopyAndKeepsUnknownFields(t *testing.T) {
	s := newSite(t, "local", "near", "far")
	s.backUp("local", "near")
	s.spoil("local", ".rdb", "REDIS", "REDIT")
	for _, place := range []string{"local", "near"} {
		s.spoil(place, ".json", "{", `{"from_a_later_version": 1,`)
	}
	r := s.listed()
	rig.Must(t, r.Send(t.Context(), placeNamed(r, "far"), retention.Hourly, id))
	for _, ending := range []string{".rdb", ".rdb.sha1", ".json"} {
		if !bytes.Equal(rig.ReadFile(t, s.file("far", ending)), rig.ReadFile(t, s.file("near", ending))) {
			t.Errorf("the %s file differs from the good copy's", ending)
		}
	}
}

func TestSendNeverSpreadsDamage(t *testing.T) {
	s := newSite(t, "local", "far")
	s.backUp("local")
	s.spoil("local", ".rdb", "REDIS", "REDIT")
	r := s.listed()
	if err := r.Send(t.Context(), placeNamed(r, "far"), retention.Hourly, id); !errors.Is(err, ErrNoSource) {
		t.Errorf("got %v", err)
	}
	if s.has("far", ".rdb") || s.has("far", ".json") {
		t.Error("the target got files of the damaged copy")
	}
}
