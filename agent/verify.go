package agent

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/watch/alert"
	"redoubt/retention"
	"redoubt/transport"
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

func (f Finding) open() bool { return !f.Repaired && f.Fault != FaultArchived }

func (f Finding) copyName() string { return string(f.ID) + "/" + string(f.Tier) }

// VerifyResult describes a check of the stored copies.
type VerifyResult struct {
	OK       bool      `json:"ok"`
	Checked  int       `json:"checked"`
	Bytes    int64     `json:"bytes"`
	Findings []Finding `json:"findings"`
}

// Verify re-checks the bytes of every copy, in one place or all, and with
// repair mends from the good ones. It fails while any finding is left.
func (a *Agent) Verify(ctx context.Context, from string, repair bool) (*VerifyResult, error) {
	j, only := a.open(), ""
	if from != "" {
		p, err := a.namedPlace(from)
		if only = p.Name; err != nil {
			j.close()
			return nil, err
		} else if a.cfg.Place(p.Name) == nil {
			j.places = append(j.places, a.openPlaces(p).places...)
		}
	}
	defer j.close()
	return j.verify(ctx, only, repair, func(ctx context.Context, p *place, r *VerifyResult) {
		listing, _ := p.seen()
		for _, e := range slices.Concat(listing.Entries, listing.Segments) {
			if !j.checkInto(ctx, holding{p, e}, r) {
				return
			}
		}
	})
}

// verify lets check look at each place, adds the copies that are missing, and
// repairs and alerts.
func (j *job) verify(ctx context.Context, only string, repair bool, check func(context.Context, *place, *VerifyResult)) (*VerifyResult, error) {
	started := time.Now()
	_ = j.listAll(ctx) // each place's failure becomes a finding
	held := j.readPins(ctx)
	parts := make([]VerifyResult, len(j.places))
	j.each(func(i int, p *place) {
		if only != "" && p.Name != only {
			return
		}
		r := &parts[i]
		if _, err := p.seen(); errors.Is(err, fs.ErrPermission) && p.isLocal() && len(j.places) > 1 && only == "" {
			return // another user's, on a machine that only watches the targets
		} else if err != nil {
			r.Findings = []Finding{{Place: p.Name, Fault: FaultUnchecked, Detail: err.Error()}}
			return
		}
		check(ctx, p, r)
		r.Findings = append(r.Findings, j.findMissing(ctx, p, held)...)
		j.findDamage(p, r.Findings, true)
		if repair {
			j.report(ctx) // that copies rot is worth telling, even if they are mended
			for i := range r.Findings {
				j.repair(ctx, p, &r.Findings[i])
			}
			j.findDamage(p, r.Findings, false)
		}
	})
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	all := &VerifyResult{Findings: []Finding{}}
	for _, part := range parts {
		all.Checked, all.Bytes, all.Findings = all.Checked+part.Checked, all.Bytes+part.Bytes, append(all.Findings, part.Findings...)
	}
	var err error
	if left := slices.DeleteFunc(slices.Clone(all.Findings), func(f Finding) bool { return !f.open() }); len(left) > 0 {
		err = fmt.Errorf("%d copies or places are damaged, missing or could not be checked; `redoubt verify --repair` mends from a good copy", len(left))
	} else if len(j.ids()) == 0 {
		err = fmt.Errorf("%w of %q to verify in %s", errNoBackups, j.cfg.Name, placeNames(j.settings()))
	}
	all.OK = err == nil
	j.updateState(func(st *state) { st.Scrub.record(j.now(), time.Since(started), err) })
	j.report(ctx)
	return all, err
}

// findDamage raises or ends a place's alert. A place that could not be checked
// to the end is not known to be well.
func (j *job) findDamage(p *place, findings []Finding, first bool) {
	var texts, damaged []string
	unchecked := false
	for _, f := range findings {
		unchecked = unchecked || f.Fault == FaultUnchecked
		if f.open() && f.Fault != FaultUnchecked {
			texts = append(texts, fmt.Sprintf("%s/%s is %s: %s", f.Tier, f.ID, f.Fault, f.Detail))
			damaged = append(damaged, f.copyName())
		}
	}
	if len(texts) == 0 && unchecked {
		return
	}
	if first && len(texts) > 0 {
		j.log.Warn("copies are damaged or missing", "place", p.Name, "count", len(texts), "first", texts[0])
	}
	j.updateState(func(st *state) { st.place(p.Name).Scrub.Damaged = damaged })
	j.find(alert.Damaged, p.Name, strings.Join(texts[:min(len(texts), 10)], "\n"))
}

// findMissing spares what a run may be shipping just now.
func (j *job) findMissing(ctx context.Context, p *place, held pins) (findings []Finding) {
	listing, _ := p.seen()
	missing := slices.DeleteFunc(j.missing(ctx, p, "", held), func(c retention.Copy) bool {
		if c.Tier == catalog.Journal {
			if m, err := j.manifest(ctx, catalog.ID(c.ID)); err != nil || j.now().Sub(m.DataTime) < 2*j.cfg.ShipEvery+time.Minute {
				return true
			}
		}
		return slices.ContainsFunc(listing.Find(catalog.ID(c.ID)), func(e catalog.Entry) bool { return e.Tier == c.Tier })
	})
	for _, id := range j.holes(ctx, p, held) {
		findings = append(findings, Finding{Place: p.Name, Tier: catalog.Journal, ID: id, Fault: FaultMissing, Detail: "the journal has a hole here, which no place can fill"})
	}
	if len(missing) > 0 && j.isLocked(placeLock(p)) {
		return findings
	}
	for _, c := range missing {
		findings = append(findings, Finding{Place: p.Name, Tier: c.Tier, ID: catalog.ID(c.ID), Fault: FaultMissing, Detail: "its retention would keep this backup"})
	}
	return findings
}

// checkInto checks one copy, and reports whether the place is worth going on with.
func (j *job) checkInto(ctx context.Context, h holding, r *VerifyResult) bool {
	err := j.checkCopy(ctx, h)
	f := Finding{Place: h.place.Name, Tier: h.Tier, ID: h.ID, Detail: human.Error(err)}
	switch {
	case err == nil:
		data, _ := h.Data()
		r.Checked, r.Bytes = r.Checked+1, r.Bytes+data.Size
		return true
	case errors.Is(err, transport.ErrArchived):
		f.Fault = FaultArchived
	case errors.Is(err, transport.ErrMismatch), errors.Is(err, catalog.ErrBadManifest), errors.Is(err, fs.ErrNotExist):
		if _, err := h.read(ctx, h.Key(catalog.ManifestEnding)); errors.Is(err, fs.ErrNotExist) {
			return true // it was pruned meanwhile
		}
		f.Fault = FaultDamaged
	default:
		f.Fault = FaultUnchecked
	}
	r.Findings = append(r.Findings, f)
	return f.Fault != FaultUnchecked || errors.Is(err, catalog.ErrNewerFormat) || errors.Is(err, fs.ErrPermission)
}

func (j *job) checkCopy(ctx context.Context, h holding) error {
	m, err := h.manifest(ctx)
	if err != nil {
		return err
	}
	if j.disputed(ctx, h, m) {
		if agreed, err := j.agreedManifest(ctx, h.ID); err != nil || !bytes.Equal(agreed.raw, m.raw) {
			return fmt.Errorf("%w: it differs from that of other copies", catalog.ErrBadManifest)
		}
	}
	if data, _ := h.Data(); data.Archived && h.matches(m) {
		return transport.ErrArchived
	}
	for _, part := range m.Parts() {
		if _, err := h.store.Check(ctx, h.Key(part.Ending()), part.Stored.Digest()); err != nil {
			return err
		}
	}
	return h.checkSumFiles(ctx, m)
}

func (h holding) checkSumFiles(ctx context.Context, m record) error {
	for _, part := range m.Parts() {
		if line, err := h.read(ctx, h.Key(part.Ending()+catalog.SumEnding)); err != nil {
			return err
		} else if !bytes.Equal(line, part.SumLine()) {
			return fmt.Errorf("its %s file: %w", catalog.SumEnding, transport.ErrMismatch)
		}
	}
	return nil
}
