package agent

import (
	"bytes"
	"context"
	"errors"
	"os"

	"redoubt/internal/repo/catalog"
)

// disputed compares a copy's manifest with one other, since no hash covers it.
func (j *job) disputed(ctx context.Context, h holding, m record) bool {
	for _, other := range j.holdings(h.ID) {
		if other.place == h.place && other.Tier == h.Tier {
			continue
		}
		if theirs, err := other.manifest(ctx); err == nil {
			return !bytes.Equal(theirs.raw, m.raw)
		}
	}
	return false
}

// agreedManifest is the manifest that most copies have. Repairing from a rotten
// one would spread the rot, so a tie is settled by the .sha1 files, or not at all.
func (j *job) agreedManifest(ctx context.Context, id catalog.ID) (best record, err error) {
	votes, records := map[string]int{}, map[string]record{}
	for _, h := range j.holdings(id) {
		if m, err := h.manifest(ctx); err == nil {
			votes[string(m.raw)] += 2
			records[string(m.raw)] = m
			if h.checkSumFiles(ctx, m) == nil {
				votes[string(m.raw)]++
			}
		}
	}
	most := 0
	err = errors.New("no copy has a readable manifest")
	for raw, n := range votes {
		if n > most {
			most, best, err = n, records[raw], nil
		} else if n == most {
			err = errors.New("the copies' manifests differ, and none has a majority")
		}
	}
	if err == nil {
		j.manifests.Store(id, best)
		_ = os.Remove(j.cachePath(id)) // it may be the rotten one
	}
	return best, err
}

// repair is shipping: the copy is sent again, from wherever its bytes are right.
func (j *job) repair(ctx context.Context, p *place, f *Finding) {
	if f.Fault != FaultDamaged && f.Fault != FaultMissing {
		return
	}
	m, err := j.agreedManifest(ctx, f.ID)
	if err == nil {
		_, err = j.commit(ctx, p, f.Tier, newPayload(m), nil)
	}
	if f.Repaired = err == nil; !f.Repaired {
		f.Detail += "; it could not be repaired: " + err.Error()
	}
}
