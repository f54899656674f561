package repo

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func keyringOf(passphrases ...[]byte) Keyring {
	return Keyring{Passphrases: func() ([][]byte, error) { return passphrases, nil }}
}

// expectRestore unpacks the backup to a file, and returns the warnings.
func (s *site) expectRestore(r *Repo, from string) string {
	s.t.Helper()
	file, err := os.CreateTemp(s.dir, "restored")
	rig.Must(s.t, err)
	defer file.Close()
	unpacked, warnings, err := r.Unpack(s.t.Context(), id, file, UnpackOptions{Keyring: keyringOf()})
	rig.Must(s.t, err)
	if got := rig.ReadFile(s.t, file.Name()); !bytes.Equal(got, s.dump) || unpacked.From != from {
		s.t.Errorf("got %d bytes from %s, want the dump from %s", len(got), unpacked.From, from)
	}
	return strings.Join(warnings, "\n")
}

func TestUnpackFallsBackToAnotherCopy(t *testing.T) {
	for name, harm := range map[string]func(*site){
		"changed":    func(s *site) { s.spoil("local", ".rdb", "redis-ver", "redis-vex") },
		"longer":     func(s *site) { s.spoil("local", ".rdb", "redis-ver", "redis-version") },
		"shorter":    func(s *site) { rig.Must(s.t, os.Truncate(s.file("local", ".rdb"), 5000)) },
		"missing":    func(s *site) { rig.Must(s.t, os.Remove(s.file("local", ".rdb"))) },
		"unreadable": func(s *site) { s.faults["local get .rdb"] = true },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, "local", "far")
			s.backUp("local", "far")
			harm(s)
			if warnings := s.expectRestore(s.listed(), "far"); !strings.Contains(warnings, "local") {
				t.Errorf("the warnings do not name the bad copy: %q", warnings)
			}
		})
	}
}

func TestUnpackBorrowsTheManifestOfAnotherCopy(t *testing.T) {
	s := newSite(t, "local", "far")
	s.backUp("local", "far")
	s.spoil("local", ".json", "{", "[")
	s.spoil("far", ".rdb", "REDIS", "REDIT")
	s.expectRestore(s.listed(), "local")
}

func TestUnpackNamesEveryCopyThatFailed(t *testing.T) {
	s := newSite(t, "local", "far")
	s.backUp("local", "far")
	s.spoil("local", ".rdb", "REDIS", "REDIT")
	s.faults["far get .rdb"] = true
	_, _, err := s.listed().Unpack(t.Context(), id, nil, UnpackOptions{Keyring: keyringOf()})
	expectError(t, err, "local (hourly)")
	expectError(t, err, "far (hourly)")
}

func TestUnpackRefusesPlainDataWhileAPassphraseIsSet(t *testing.T) {
	s := newSite(t, "local")
	s.backUp("local")
	options := UnpackOptions{Keyring: keyringOf([]byte("secret"))}
	_, _, err := s.listed().Unpack(t.Context(), id, nil, options)
	expectError(t, err, "--no-encrypt")
	options.Keyring.AllowPlain = true
	_, _, err = s.listed().Unpack(t.Context(), id, nil, options)
	rig.Must(t, err)
}

func TestOneDeadPlaceDoesNotStopTheOthers(t *testing.T) {
	for _, fault := range []string{"dead connect", "dead list"} {
		s := newSite(t, "local", "dead", "far")
		s.backUp("dead", "far")
		s.faults[fault] = true
		r := s.open()
		expectError(t, r.List(t.Context()), "dead could not be asked")
		for _, p := range r.Places() {
			if failed := errors.Is(p.Err(), errInjected); failed != (p.Name == "dead") {
				t.Errorf("%s: %s has the error %v", fault, p.Name, p.Err())
			}
		}
		s.expectRestore(r, "far")
	}
}
