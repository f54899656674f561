package upkeep

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/transport"
)

// Verify hashes every copy in a place, where it lives.
func Verify(ctx context.Context, r *repo.Repo, p *repo.Place) (result VerifyResult) {
	for _, c := range slices.Concat(p.Backups(), p.Segments()) {
		if goOn := verifyCopy(ctx, r, c, &result); !goOn {
			break
		}
	}
	return result
}

// Unreachable is the result for a place that could not be listed.
func Unreachable(p *repo.Place) VerifyResult {
	return VerifyResult{Findings: []Finding{{Place: p.Name, Fault: FaultUnchecked, Detail: p.Err().Error()}}}
}

// verifyCopy adds one copy to a result, and reports whether the place is worth going on with.
func verifyCopy(ctx context.Context, r *repo.Repo, c repo.Copy, result *VerifyResult) (goOn bool) {
	err := checkCopy(ctx, r, c)
	if err == nil {
		result.Checked++
		result.Bytes += c.Size()
		return true
	}
	fault := faultOf(err)
	if fault == FaultDamaged && c.IsGone(ctx) {
		return true // The copy was pruned meanwhile.
	}
	result.Findings = append(result.Findings, Finding{Place: c.Place.Name, Tier: c.Tier, ID: c.ID, Fault: fault, Detail: err.Error()})
	onlyThisCopy := errors.Is(err, catalog.ErrNewerFormat) || errors.Is(err, fs.ErrPermission)
	return fault != FaultUnchecked || onlyThisCopy
}

func faultOf(err error) Fault {
	switch {
	case errors.Is(err, transport.ErrArchived):
		return FaultArchived
	case errors.Is(err, transport.ErrMismatch), errors.Is(err, catalog.ErrBadManifest), errors.Is(err, fs.ErrNotExist):
		return FaultDamaged
	default:
		return FaultUnchecked
	}
}

func checkCopy(ctx context.Context, r *repo.Repo, c repo.Copy) error {
	m, err := c.Manifest(ctx)
	if err != nil {
		return err
	}
	if differsFromAnother(ctx, r, c, m) {
		agreed, err := r.AgreedManifest(ctx, c.ID)
		if err != nil || !bytes.Equal(agreed.Raw, m.Raw) {
			return fmt.Errorf("%w: it differs from that of other copies", catalog.ErrBadManifest)
		}
	}
	// An archived copy cannot be hashed, but its size can be wrong.
	if data, _ := c.Data(); data.Archived && !c.Matches(m) {
		return fmt.Errorf("its archived data: %w", transport.ErrMismatch)
	}
	if err := c.CheckData(ctx, m); err != nil {
		return err
	}
	return c.CheckSumFiles(ctx, m)
}

// differsFromAnother compares a copy's manifest with one other, since no hash covers it.
func differsFromAnother(ctx context.Context, r *repo.Repo, c repo.Copy, m repo.Record) bool {
	for _, other := range r.Copies(c.ID) {
		if other.Place == c.Place && other.Tier == c.Tier {
			continue
		}
		if theirs, err := other.Manifest(ctx); err == nil {
			return !bytes.Equal(theirs.Raw, m.Raw)
		}
	}
	return false
}

// FindMissing reports a place's lost manifests, the holes in its journal, and the copies
// that it should have. It leaves out the copies that may be on their way: segments newer
// than shippedBy, and all of them while a run is sending to the place.
func FindMissing(ctx context.Context, r *repo.Repo, p *repo.Place, pins history.Pins, shippedBy time.Time) (findings []Finding) {
	findings = findOrphans(ctx, p)
	missing := slices.DeleteFunc(r.Missing(ctx, p, "", pins), func(ref catalog.Ref) bool {
		isOrphan := slices.ContainsFunc(findings, func(f Finding) bool { return f.ID == ref.ID && f.Tier == ref.Tier })
		if isOrphan {
			return true
		}
		if ref.Tier == catalog.Journal {
			m, err := r.Manifest(ctx, ref.ID)
			if err != nil || m.DataTime.After(shippedBy) {
				return true
			}
		}
		// A copy that is there and broken has been reported as damaged.
		return slices.ContainsFunc(p.Copies(ref.ID), func(c repo.Copy) bool { return c.Tier == ref.Tier })
	})
	for _, id := range r.Holes(ctx, p, pins) {
		const detail = "the journal has a hole here, which no place can fill"
		findings = append(findings, Finding{Place: p.Name, Tier: catalog.Journal, ID: id, Fault: FaultMissing, Detail: detail})
	}
	if len(missing) > 0 && r.IsSending(p) {
		return findings
	}
	for _, ref := range missing {
		const detail = "its retention would keep this backup"
		findings = append(findings, Finding{Place: p.Name, Tier: ref.Tier, ID: ref.ID, Fault: FaultMissing, Detail: detail})
	}
	return findings
}
