package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/warning"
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
}

// Outcome is a Shipment, with what the agent needs in order to report it.
type Outcome struct {
	Shipment
	Err      error
	Took     time.Duration
	Warnings warning.List
	// Withheld describes the backups that were not sent because they do not open.
	Withheld []string
}

// Problem says why the place is not up to date. It is empty if the place is.
func (o Outcome) Problem() string {
	if o.Err != nil {
		return o.Error
	}
	const maxLines = 10
	return strings.Join(o.Withheld[:min(len(o.Withheld), maxLines)], "\n")
}

// ShipOptions says what to ship.
type ShipOptions struct {
	// Fresh is nil if the places only catch up.
	Fresh *Fresh
	// Pins gives the pins in force. It is called once, when every place has been listed.
	Pins func() history.Pins
	// RemoveExpired frees space in a full place, and reports whether it could. It may be nil.
	RemoveExpired func(p *repo.Place, pins history.Pins) bool
	// Done gets each place's outcome at once, since other places may take hours yet.
	Done func(Outcome)
}

// Ship brings every place up to date, side by side. The new backup goes first. Older ones
// follow once all places have said what they hold.
func Ship(ctx context.Context, r *repo.Repo, o ShipOptions) []Outcome {
	var listed sync.WaitGroup
	listed.Add(len(r.Places()))
	pins := sync.OnceValue(func() history.Pins {
		listed.Wait()
		return o.Pins()
	})
	outcomes := make([]Outcome, len(r.Places()))
	r.Each(func(i int, p *repo.Place) {
		started := time.Now()
		s := newShipper(r, p, o.Fresh)
		err := p.List(ctx)
		listed.Done()
		if err == nil {
			err = s.ship(ctx, pins, o.RemoveExpired)
		}
		s.shipment.Error = human.Error(err)
		s.warnings.Add(p.Warnings())
		outcomes[i] = Outcome{Shipment: s.shipment, Err: err, Took: time.Since(started), Warnings: s.warnings, Withheld: s.withheld}
		o.Done(outcomes[i])
	})
	return outcomes
}

// NotToPrune names the places that are not pruned, or that failed to take the new backup.
func NotToPrune(r *repo.Repo, outcomes []Outcome) map[string]bool {
	skip := map[string]bool{}
	for i, p := range r.Places() {
		lacksBackup := outcomes[i].Err != nil && !outcomes[i].OK
		skip[p.Name] = !p.Prune || lacksBackup
	}
	return skip
}

// shipper brings one place up to date.
type shipper struct {
	repo  *repo.Repo
	place *repo.Place
	// fresh is nil if there is no new backup.
	fresh *Fresh

	shipment Shipment
	warnings warning.List
	withheld []string
}

func newShipper(r *repo.Repo, p *repo.Place, fresh *Fresh) *shipper {
	s := &shipper{repo: r, place: p, fresh: fresh, shipment: Shipment{Place: p.Name}}
	if fresh != nil && p.IsLocal {
		s.noteFresh(retention.Hourly, fresh.Proof)
	}
	return s
}

func (s *shipper) ship(ctx context.Context, pins func() history.Pins, removeExpired func(*repo.Place, history.Pins) bool) error {
	err := s.sendFresh(ctx)
	mayRemove := removeExpired != nil && s.place.Prune
	if errors.Is(err, transport.ErrNoSpace) && mayRemove {
		if removed := removeExpired(s.place, pins()); removed {
			s.warnings.Addf("%s is full, so its expired backups were removed first", s.place.Name)
			err = s.sendFresh(ctx)
		}
	}
	if err != nil {
		return err
	}
	return s.catchUp(ctx, pins())
}

// sendFresh gives the place the new backup, in its finest tier that wants it.
func (s *shipper) sendFresh(ctx context.Context) error {
	if s.fresh == nil || s.shipment.OK {
		return nil
	}
	tier, wanted := s.repo.TierFor(ctx, s.place, s.fresh.ID)
	if !wanted {
		return nil
	}
	unlock, err := s.repo.LockForSending(ctx, s.place)
	if err != nil {
		return err
	}
	defer unlock()
	proof, err := s.repo.Upload(ctx, s.place, tier, s.fresh.Payload)
	if err != nil {
		return err
	}
	s.noteFresh(tier, proof)
	return nil
}

func (s *shipper) noteFresh(tier retention.Tier, proof transport.Proof) {
	s.shipment.Tiers = append(s.shipment.Tiers, tier)
	if !s.shipment.OK {
		s.shipment.OK = true
		s.shipment.VerifiedBy = proof
	}
}

// catchUp gives the place all else that it lacks and would keep.
func (s *shipper) catchUp(ctx context.Context, pins history.Pins) error {
	for {
		withheldBefore := len(s.withheld)
		if err := s.sendMissing(ctx, pins); err != nil {
			return err
		}
		// A backup that was withheld leaves its slot to another, which the next round sends.
		if len(s.withheld) == withheldBefore {
			s.warnings.Add(s.repo.OnlyArchived(ctx, s.place, pins))
			return s.place.SpreadPins(ctx, pins)
		}
	}
}

// sendMissing sends what the place is missing now, newest first.
func (s *shipper) sendMissing(ctx context.Context, pins history.Pins) error {
	var freshID catalog.ID
	if s.fresh != nil {
		freshID = s.fresh.ID
	}
	missing := s.repo.Missing(ctx, s.place, freshID, pins)
	if len(missing) > 0 {
		unlock, err := s.repo.LockForSending(ctx, s.place)
		if err != nil {
			return err
		}
		defer unlock()
	}
	for _, ref := range missing {
		send := s.sendEarlier
		if ref.ID == freshID {
			send = s.sendFreshAgain
		}
		if err := send(ctx, ref); err != nil {
			return fmt.Errorf("send %s/%s: %w", ref.Tier, ref.ID, err)
		}
	}
	return nil
}

// sendFreshAgain adds the new backup to a further tier.
func (s *shipper) sendFreshAgain(ctx context.Context, ref catalog.Ref) error {
	proof, err := s.repo.Commit(ctx, s.place, ref.Tier, s.fresh.Payload)
	if err == nil {
		s.noteFresh(ref.Tier, proof)
	}
	return err
}

// sendEarlier fails only on what is wrong with this place.
func (s *shipper) sendEarlier(ctx context.Context, ref catalog.Ref) error {
	err := s.repo.Send(ctx, s.place, ref.Tier, ref.ID)
	switch {
	case err == nil:
		s.shipment.CaughtUp++
	case errors.Is(err, repo.ErrDoesNotOpen):
		s.withhold(ref.ID, err)
	case errors.Is(err, fs.ErrNotExist) && ref.Tier == catalog.Journal:
		// The segment has been merged meanwhile.
	case errors.Is(err, repo.ErrNoSource) && ctx.Err() == nil:
		s.warnings.Addf("%s lacks %s: %v", s.place.Name, ref.ID, err)
	default:
		return err
	}
	return nil
}

// withhold notes a backup that does not open. Each of its tiers gives the same text.
func (s *shipper) withhold(id catalog.ID, err error) {
	text := fmt.Sprintf("%s was not sent to %s: %v", id, s.place.Name, err)
	if !slices.Contains(s.withheld, text) {
		s.withheld = append(s.withheld, text)
		s.warnings.Addf("%s", text)
	}
}
