package agent

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/retention"
	"redoubt/transport"
)

// Shipment is what one run did for one place.
type Shipment struct {
	Place string `json:"place"`
	// OK says that the new backup is there, checked as VerifiedBy says.
	OK         bool             `json:"ok"`
	VerifiedBy transport.Proof  `json:"verified_by"`
	Tiers      []retention.Tier `json:"tiers,omitempty"`
	// CaughtUp counts the copies of earlier backups that were sent.
	CaughtUp int    `json:"caught_up,omitempty"`
	Error    string `json:"error,omitempty"`

	err error
}

// ship reconciles every place, side by side. The new backup goes first; older
// ones follow once all places have said what they hold. With no new backup, it
// only catches up.
func (j *job) ship(ctx context.Context, fresh *payload, local Shipment, mayPrune bool) []Shipment {
	shipments := make([]Shipment, len(j.places))
	shipments[0] = local
	var listed sync.WaitGroup
	listed.Add(len(j.places))
	allPins := sync.OnceValue(func() pins {
		listed.Wait()
		if fresh != nil {
			j.judgeSize(ctx, fresh.Manifest)
		}
		return j.readPins(ctx)
	})
	j.each(func(i int, p *place) {
		s := &shipments[i]
		s.Place = p.Name
		started := time.Now()
		s.err = j.list(ctx, p)
		listed.Done()
		if s.err == nil && fresh != nil {
			s.err = j.sendFresh(ctx, p, fresh, s)
		}
		if errors.Is(s.err, transport.ErrNoSpace) && mayPrune && p.Prune {
			if removed, _ := j.planPrune(ctx, p, allPins(), pruneRule{fresh: fresh.ID}).apply(ctx); removed > 0 {
				j.warn("%s is full, so its expired backups were removed first", p.Name)
				s.err = j.sendFresh(ctx, p, fresh, s)
			}
		}
		if s.err == nil {
			s.err = j.catchUp(ctx, p, fresh, allPins(), s)
		}
		s.Error = human.Error(s.err)
		j.recordShipment(ctx, *s, time.Since(started))
	})
	return shipments
}

// lacking is an ErrIncomplete that names the places left behind, or nil.
func lacking(shipments []Shipment) error {
	var errs []error
	for _, s := range shipments {
		if s.err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", s.Place, s.err))
		}
	}
	if len(errs) == 0 {
		return nil
	}
	return fmt.Errorf("%w; the next run catches up\n%w", ErrIncomplete, errors.Join(errs...))
}

func placeLock(p *place) string { return fmt.Sprintf("place-%.8x", sha256.Sum256([]byte(p.Link.URL))) }

// lockPlace keeps two runs from sending the same bytes to a slow target at once.
func (j *job) lockPlace(ctx context.Context, p *place) (unlock func(), err error) {
	wait, cancel := context.WithTimeout(ctx, max(p.Link.RetryFor, 10*time.Second))
	defer cancel()
	unlock, err = j.lock(wait, placeLock(p))
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("an earlier run is still sending to it")
	}
	return unlock, err
}

// sendFresh gives a place the new backup, in its finest tier that wants it.
func (j *job) sendFresh(ctx context.Context, p *place, fresh *payload, s *Shipment) error {
	if s.OK {
		return nil
	}
	// The choice of a day's first backup needs the local store's older ones.
	local, _ := j.local().seen()
	available := backups(append(local.IDs(), fresh.ID), nil)
	missing := retention.Missing(j.copies(ctx, p, nil), available, string(fresh.ID), p.Policy, j.now())
	i := slices.IndexFunc(missing, func(c retention.Copy) bool { return c.ID == string(fresh.ID) })
	if i < 0 {
		return nil
	}
	unlock, err := j.lockPlace(ctx, p)
	if err != nil {
		return err
	}
	defer unlock()
	if s.VerifiedBy, err = j.commit(ctx, p, missing[i].Tier, fresh, nil); err != nil {
		return err
	}
	s.OK, s.Tiers = true, []retention.Tier{missing[i].Tier}
	return nil
}

// catchUp gives a place all else that it lacks and would keep, newest first.
func (j *job) catchUp(ctx context.Context, p *place, fresh *payload, held pins, s *Shipment) error {
	missing := j.missing(ctx, p, fresh.id(), held)
	if len(missing) > 0 {
		unlock, err := j.lockPlace(ctx, p)
		if err != nil {
			return err
		}
		defer unlock()
	}
	for _, c := range missing {
		id := catalog.ID(c.ID)
		proof, err := j.send(ctx, p, c.Tier, id, fresh)
		switch {
		case errors.Is(err, fs.ErrNotExist) && c.Tier == catalog.Journal: // merged meanwhile
		case errors.Is(err, errNoSource) && ctx.Err() == nil:
			j.warn("%s lacks %s: %v", p.Name, id, err)
		case err != nil:
			return fmt.Errorf("send %s/%s: %w", c.Tier, id, err)
		case id == fresh.id():
			if s.Tiers = append(s.Tiers, c.Tier); !s.OK {
				s.OK, s.VerifiedBy = true, proof
			}
		default:
			s.CaughtUp++
		}
	}
	return j.spreadPins(ctx, p, held)
}

// missing lists the copies that a place lacks and would keep.
func (j *job) missing(ctx context.Context, p *place, fresh catalog.ID, held pins) []retention.Copy {
	ids := j.ids()
	if p.isLocal() {
		// It only promotes its own; a new pod must not download the whole history.
		listing, _ := p.seen()
		ids = listing.IDs()
	}
	needs := j.journalNeeds(ctx, p, held)
	missing := retention.Missing(j.copies(ctx, p, needs.pins), backups(j.restorable(ids), needs.pins), string(fresh), p.Policy, j.now())
	return append(missing, j.missingSegments(p, needs)...)
}

// restorable leaves out the backups whose data is nowhere.
func (j *job) restorable(ids []catalog.ID) []catalog.ID {
	return slices.DeleteFunc(ids, func(id catalog.ID) bool {
		return !slices.ContainsFunc(j.holdings(id), func(h holding) bool {
			data, ok := h.Data()
			return ok && !data.Archived
		})
	})
}

func backups(ids []catalog.ID, held pins) []retention.Backup {
	all := make([]retention.Backup, len(ids))
	for i, id := range ids {
		all[i] = held.backup(id)
	}
	return all
}

// copies describes a place's content for retention. A manifest is read only
// where the sizes of a backup's copies disagree.
func (j *job) copies(ctx context.Context, p *place, held pins) []retention.Copy {
	listing, _ := p.seen()
	copies := make([]retention.Copy, len(listing.Entries))
	for i, e := range listing.Entries {
		data, ok := e.Data()
		if ok && slices.ContainsFunc(j.holdings(e.ID), func(h holding) bool { other, _ := h.Data(); return other.Size != data.Size }) {
			m, err := j.manifest(ctx, e.ID)
			ok = err != nil || holding{p, e}.matches(m)
		}
		copies[i] = retention.Copy{Backup: held.backup(e.ID), Tier: e.Tier, Broken: !ok}
	}
	return copies
}
