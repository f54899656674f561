package repo

import (
	"bytes"
	"crypto/sha1"
	"fmt"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func (s *site) expectAgreementWith(place string) {
	s.t.Helper()
	agreed, err := s.listed().AgreedManifest(s.t.Context(), id)
	rig.Must(s.t, err)
	if !bytes.Equal(agreed.Raw, rig.ReadFile(s.t, s.file(place, ".json"))) {
		s.t.Errorf("the agreed manifest is not that of %s: %s", place, agreed.Raw)
	}
}

func TestTheMajorityOfManifestsWins(t *testing.T) {
	s := newSite(t, "local", "near", "far")
	s.backUp("local", "near", "far")
	s.spoil("local", ".json", `"test"`, `"tost"`)
	s.expectAgreementWith("far")
}

func TestSumFilesSettleATieOfManifests(t *testing.T) {
	s := newSite(t, "local", "far")
	s.backUp("local", "far")
	s.spoil("local", ".json", fmt.Sprintf("%x", sha1.Sum(s.dump)), strings.Repeat("0", 40))
	s.expectAgreementWith("far")
}

func TestATieOfManifestsIsNotGuessed(t *testing.T) {
	s := newSite(t, "local", "far")
	s.backUp("local", "far")
	s.spoil("local", ".json", `"test"`, `"tost"`)
	_, err := s.listed().AgreedManifest(t.Context(), id)
	expectError(t, err, "none has a majority")
}
