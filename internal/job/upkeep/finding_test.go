package upkeep

import (
	"slices"
	"strings"
	"testing"

	"redoubt/retention"
)

func TestSumFailsWhileAFindingIsLeft(t *testing.T) {
	for finding, fails := range map[Finding]bool{
		{Fault: FaultDamaged}:                 true,
		{Fault: FaultMissing}:                 true,
		{Fault: FaultUnchecked}:               true,
		{Fault: FaultArchived}:                false,
		{Fault: FaultDamaged, Repaired: true}: false,
		{Fault: FaultMissing, Repaired: true}: false,
	} {
		sum, err := Sum([]VerifyResult{{Checked: 1, Bytes: 10, Findings: []Finding{finding}}, {Checked: 2, Bytes: 20}})
		if (err != nil) != fails {
			t.Errorf("%+v gave %v", finding, err)
		}
		addsUp := sum.Checked == 3 && sum.Bytes == 30
		if !addsUp || !slices.Equal(sum.Findings, []Finding{finding}) {
			t.Errorf("%+v gave %+v", finding, sum)
		}
	}
}

func TestDamageNamesOnlyWhatNeedsRepair(t *testing.T) {
	damage := DamageIn([]Finding{
		{ID: "a", Tier: retention.Hourly, Fault: FaultDamaged, Detail: "SHA-1 differs"},
		{ID: "b", Tier: retention.Daily, Fault: FaultMissing, Detail: "gone"},
		{ID: "c", Fault: FaultDamaged, Repaired: true},
		{ID: "d", Fault: FaultArchived},
		{ID: "e", Fault: FaultUnchecked},
	})
	if !slices.Equal(damage.Copies, []string{"a/hourly", "b/daily"}) || damage.Unknown {
		t.Errorf("got %+v", damage)
	}
	if got := damage.Problem(); got != "hourly/a is damaged: SHA-1 differs\ndaily/b is missing: gone" {
		t.Errorf("the alert says %q", got)
	}
}

func TestAnUncheckedPlaceIsNotKnownToBeWhole(t *testing.T) {
	if damage := DamageIn([]Finding{{Fault: FaultUnchecked}}); !damage.Unknown || damage.Problem() != "" {
		t.Errorf("an unchecked place gave %+v", damage)
	}
	if damage := DamageIn(nil); damage.Unknown || damage.Problem() != "" {
		t.Errorf("a whole place gave %+v", damage)
	}
}

func TestMuchDamageMakesAShortAlert(t *testing.T) {
	damage := DamageIn(slices.Repeat([]Finding{{Fault: FaultDamaged}}, 50))
	if lines := strings.Split(damage.Problem(), "\n"); len(lines) != 10 || len(damage.Copies) != 50 {
		t.Errorf("the alert has %d lines, and %d copies are noted", len(lines), len(damage.Copies))
	}
}
