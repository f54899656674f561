package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"

	"redoubt/internal/repo/catalog"
	"redoubt/retention"
)

// pins are the pins in force, from all places.
type pins map[catalog.ID]catalog.Pin

func (p pins) backup(id catalog.ID) retention.Backup {
	_, pinned := p[id]
	return retention.Backup{ID: string(id), Time: id.Time(), Pinned: pinned}
}

// readPins takes the longest of each backup's pins. One that cannot be read
// holds for this job.
func (j *job) readPins(ctx context.Context) pins {
	held := pins{}
	maps.Copy(held, j.promised)
	for _, p := range j.places {
		listing, _ := p.seen()
		for _, e := range listing.Entries {
			known, pinned := held[e.ID]
			if !e.Has(catalog.PinEnding) || pinned && known.Until.IsZero() {
				continue
			}
			raw, err := p.read(ctx, e.Key(catalog.PinEnding))
			pin := catalog.ParsePin(raw)
			if errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err != nil {
				pin = catalog.Pin{Reason: "its pin in " + p.Name + " could not be read", Until: j.now().AddDate(0, 0, 1)}
			}
			if pin.Holds(j.now()) && (!pinned || pin.Outlasts(known)) {
				held[e.ID] = pin
			}
		}
	}
	return held
}

// spreadPins writes the pins that a place lacks or has in a shorter form, so
// that they outlive the other places.
func (j *job) spreadPins(ctx context.Context, p *place, held pins) error {
	listing, _ := p.seen()
	for id, pin := range held {
		for _, e := range listing.Find(id) {
			if e.Has(catalog.PinEnding) {
				if own, err := p.read(ctx, e.Key(catalog.PinEnding)); err != nil || !pin.Outlasts(catalog.ParsePin(own)) {
					continue
				}
			}
			if err := (holding{p, e}).setPin(ctx, &pin); err != nil {
				return fmt.Errorf("pin %s: %w", id, err)
			}
		}
	}
	return nil
}

// setPin writes a copy's pin, or removes it if pin is nil.
func (h holding) setPin(ctx context.Context, pin *catalog.Pin) error {
	if pin == nil {
		if !h.Has(catalog.PinEnding) {
			return nil
		}
		return h.store.Delete(ctx, h.Key(catalog.PinEnding))
	}
	raw, err := catalog.Encode(*pin)
	if err != nil {
		return err
	}
	return h.write(ctx, h.Key(catalog.PinEnding), raw)
}

// PinResult says where a pin was set or removed.
type PinResult struct {
	ID     catalog.ID   `json:"id"`
	Pinned bool         `json:"pinned"`
	Pin    *catalog.Pin `json:"pin,omitempty"`
	Places []string     `json:"places"`
}

// Pin protects a backup in every place, or with a nil pin ends that. The result
// is nil if no place took the change.
func (a *Agent) Pin(ctx context.Context, id catalog.ID, pin *catalog.Pin) (*PinResult, error) {
	j := a.open()
	defer j.close()
	errs := []error{j.listAll(ctx)}
	r := &PinResult{ID: id, Pinned: pin != nil, Pin: pin}
	copies := j.holdings(id)
	if len(copies) == 0 {
		return nil, errors.Join(j.noSuchBackup(id), errs[0])
	}
	if old := j.readPins(ctx)[id]; old.LastFull && pin != nil { // it must go on keeping the journal
		old.Reason, old.Until = pin.Reason, pin.Until
		pin = &old
	}
	for _, h := range copies {
		if err := h.setPin(ctx, pin); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", h, err))
		} else {
			r.Places = appendNew(r.Places, h.place.Name)
		}
	}
	err := errors.Join(errs...)
	switch {
	case len(r.Places) == 0:
		return nil, err
	case err != nil && pin == nil:
		return r, fmt.Errorf("a pin left in any place holds everywhere, so run this again later: %w", err)
	case err != nil:
		return r, fmt.Errorf("%w; the pin holds, and the next backup spreads it: %w", ErrIncomplete, err)
	}
	return r, nil
}

func (j *job) noSuchBackup(id catalog.ID) error {
	return fmt.Errorf("there is no backup %s of %q; `redoubt list` shows what there is", id, j.cfg.Name)
}
