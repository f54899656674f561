package agent

import (
	"cmp"
	"context"
	"slices"

	"redoubt/internal/repo/catalog"
)

// scrubState lets each scrub go on where the last one stopped.
type scrubState struct {
	// Cursor is the last copy checked. Scrubs work from new to old, so that new
	// backups cannot keep them from ever reaching the old ones.
	Cursor string `json:"cursor,omitempty"`
	// Debt is what earlier scrubs spent beyond their budget, on a large copy.
	Debt int64 `json:"debt,omitempty"`
	// Damaged copies are checked every time, or their alert would end unmended.
	Damaged []string `json:"damaged,omitempty"`
}

func copyName(e catalog.Entry) string { return Finding{ID: e.ID, Tier: e.Tier}.copyName() }

// scrub verifies and repairs a budget's worth of each place.
func (a *Agent) scrub(ctx context.Context) (*VerifyResult, error) {
	j := a.open()
	defer j.close()
	return j.verify(ctx, "", true, func(ctx context.Context, p *place, r *VerifyResult) {
		saved := a.readState()
		progress := saved.place(p.Name).Scrub
		listing, _ := p.seen()
		entries := slices.Concat(listing.Entries, listing.Segments)
		slices.SortStableFunc(entries, func(a, b catalog.Entry) int { return cmp.Compare(b.ID, a.ID) })
		next := slices.IndexFunc(entries, func(e catalog.Entry) bool { return copyName(e) == progress.Cursor }) + 1
		if next == 0 { // that copy has been pruned
			next = max(0, slices.IndexFunc(entries, func(e catalog.Entry) bool { return copyName(e) < progress.Cursor }))
		}
		credit := a.cfg.ScrubBudget - progress.Debt
		for _, e := range slices.Concat(entries[next:], entries[:next]) {
			if credit > 0 {
				data, _ := e.Data()
				credit, progress.Cursor = credit-data.Size, copyName(e)
			} else if !slices.Contains(progress.Damaged, copyName(e)) {
				continue
			}
			// Backups get their turn between two copies.
			if a.heavy.Acquire(ctx, 1) != nil {
				return
			}
			more := j.checkInto(ctx, holding{p, e}, r)
			if a.heavy.Release(1); !more {
				break
			}
		}
		progress.Debt = max(0, -credit)
		a.updateState(func(st *state) { st.place(p.Name).Scrub = progress })
	})
}
