package upkeep

import (
	"cmp"
	"context"
	"slices"

	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
)

// ScrubOptions says how much of a place one scrub checks.
type ScrubOptions struct {
	// Budget is in bytes.
	Budget int64
	// Last is where the last scrub of this place stopped.
	Last workdir.ScrubState
	// AwaitTurn is called before each copy, so that a running snapshot ends first. The turn
	// is not kept, since one copy in a slow place may take hours.
	AwaitTurn func(context.Context) (release func(), err error)
}

// Scrub verifies a budget's worth of a place, and the copies that were damaged last time.
// It returns the state for the next scrub.
func Scrub(ctx context.Context, r *repo.Repo, p *repo.Place, o ScrubOptions) (VerifyResult, workdir.ScrubState) {
	var result VerifyResult
	next := o.Last
	credit := o.Budget - o.Last.Debt
	for _, c := range fromCursor(p, o.Last.Cursor) {
		name := copyName(c.ID, c.Tier)
		if credit > 0 {
			credit -= c.Size()
			next.Cursor = name
		} else if !slices.Contains(o.Last.Damaged, name) {
			continue
		}
		release, err := o.AwaitTurn(ctx)
		if err != nil {
			return result, o.Last
		}
		release()
		if goOn := verifyCopy(ctx, r, c, &result); !goOn {
			break
		}
	}
	next.Debt = max(0, -credit)
	return result, next
}

// fromCursor lists a place's copies from new to old. It starts after the cursor, and then
// wraps around.
func fromCursor(p *repo.Place, cursor string) []repo.Copy {
	copies := slices.Concat(p.Backups(), p.Segments())
	slices.SortStableFunc(copies, func(a, b repo.Copy) int { return cmp.Compare(b.ID, a.ID) })
	start := 1 + slices.IndexFunc(copies, func(c repo.Copy) bool { return copyName(c.ID, c.Tier) == cursor })
	if start == 0 {
		// The cursor's copy has been pruned.
		start = max(0, slices.IndexFunc(copies, func(c repo.Copy) bool { return copyName(c.ID, c.Tier) < cursor }))
	}
	return slices.Concat(copies[start:], copies[:start])
}
