package history_test

import (
	"testing"

	"pgregory.net/rapid"

	"redoubt/internal/repo/history"
)

func TestASoundJournalPassesItsProof(t *testing.T) {
	proofs := 0
	checkPasts(t, anything, func(t *rapid.T, p *past, timeline *history.Timeline) {
		proof := timeline.Proof(rapid.SampledFrom(timeline.Backups).Draw(t, "newest"))
		// After the journal's end, lost writes may have the size of pings. A drill should fail then.
		if proof == nil || proof.AfterEnd {
			return
		}
		proofs++
		if got, want := p.restore(proof.Route), p.dataOf(proof.Judge); got != want {
			t.Fatalf("the replay from %s gives %v, and %s holds %v", proof.Route.Base.ID, got, proof.Judge.ID, want)
		}
	})
	if proofs == 0 {
		t.Error("no past had a proof")
	}
}
