package upkeep

import (
	"fmt"
	"strings"

	"redoubt/internal/repo/catalog"
	"redoubt/retention"
)

// Fault is what is wrong with a copy.
type Fault string

// An archived copy is reported, but is no fault of the data.
const (
	FaultDamaged   Fault = "damaged"
	FaultMissing   Fault = "missing"
	FaultUnchecked Fault = "unchecked"
	FaultArchived  Fault = "archived"
)

// Finding is one copy that did not check out.
type Finding struct {
	Place    string         `json:"place"`
	Tier     retention.Tier `json:"tier,omitempty"`
	ID       catalog.ID     `json:"id,omitempty"`
	Fault    Fault          `json:"fault"`
	Detail   string         `json:"detail"`
	Repaired bool           `json:"repaired"`
}

// needsRepair reports whether the copy is known to be damaged or missing, and still is.
func (f Finding) needsRepair() bool {
	return !f.Repaired && (f.Fault == FaultDamaged || f.Fault == FaultMissing)
}

// copyName names a copy in the scrub's state. These names sort by the time of the backup.
func copyName(id catalog.ID, tier retention.Tier) string { return string(id) + "/" + string(tier) }

// VerifyResult describes a check of the stored copies.
type VerifyResult struct {
	OK       bool      `json:"ok"`
	Checked  int       `json:"checked"`
	Bytes    int64     `json:"bytes"`
	Findings []Finding `json:"findings"`
}

// Sum adds up the results of the places. It fails while any finding is left.
func Sum(places []VerifyResult) (VerifyResult, error) {
	all := VerifyResult{Findings: []Finding{}}
	for _, place := range places {
		all.Checked += place.Checked
		all.Bytes += place.Bytes
		all.Findings = append(all.Findings, place.Findings...)
	}
	left := 0
	for _, f := range all.Findings {
		if f.needsRepair() || f.Fault == FaultUnchecked {
			left++
		}
	}
	if left > 0 {
		return all, fmt.Errorf("%d copies or places are damaged, missing or could not be checked; "+
			"`redoubt verify --repair` mends from a good copy", left)
	}
	return all, nil
}

// Damage sums up one place's findings for its alert.
type Damage struct {
	// Copies names the damaged and missing copies, and Texts describes each.
	Copies, Texts []string
	// Unknown says that no damage was found, but that not all could be checked.
	Unknown bool
}

// DamageIn picks the findings that need repair.
func DamageIn(findings []Finding) (damage Damage) {
	unchecked := false
	for _, f := range findings {
		if f.Fault == FaultUnchecked {
			unchecked = true
		}
		if f.needsRepair() {
			damage.Copies = append(damage.Copies, copyName(f.ID, f.Tier))
			damage.Texts = append(damage.Texts, fmt.Sprintf("%s/%s is %s: %s", f.Tier, f.ID, f.Fault, f.Detail))
		}
	}
	damage.Unknown = unchecked && len(damage.Copies) == 0
	return damage
}

// Problem is the alert's text, which is empty if there is no damage.
func (d Damage) Problem() string {
	const maxLines = 10
	return strings.Join(d.Texts[:min(len(d.Texts), maxLines)], "\n")
}
