package repo

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// Pins merges each backup's pins, from all places. A pin that cannot be
// read holds for this job.
func (r *Repo) Pins(ctx context.Context) history.Pins {
	pins := history.Pins{}
	for _, p := range r.places {
		for _, c := range p.Backups() {
			if !c.Has(catalog.PinEnding) {
				continue
			}
			pin, err := c.readPin(ctx)
			if errors.Is(err, fs.ErrNotExist) {
				continue
			}
			if err != nil {
				pin = catalog.Pin{Reason: "its pin in " + p.Name + " could not be read", Until: r.options.Now().AddDate(0, 0, 1)}
			}
			if pin.Holds(r.options.Now()) {
				pins.Keep(c.ID, pin)
			}
		}
	}
	return pins
}

// SpreadPins writes the pins that the place lacks or has in a weaker form, so that
// they outlive the other places.
func (p *Place) SpreadPins(ctx context.Context, pins history.Pins) error {
	for id, pin := range pins {
		for _, c := range p.Copies(id) {
			if !c.needsPin(ctx, pin) {
				continue
			}
			if err := c.setPin(ctx, &pin); err != nil {
				return fmt.Errorf("pin %s: %w", id, err)
			}
		}
	}
	return nil
}

// needsPin leaves a pin alone that cannot be read, since it may be the longer one.
func (c Copy) needsPin(ctx context.Context, pin catalog.Pin) bool {
	if !c.Has(catalog.PinEnding) {
		return true
	}
	own, err := c.readPin(ctx)
	return err == nil && own.Merge(pin) != own
}

// SetPin pins every copy of a backup, or unpins them if pin is nil. It names the places
// that took the change. The error is about the others.
func (r *Repo) SetPin(ctx context.Context, id catalog.ID, pin *catalog.Pin) (places []string, _ error) {
	// The pin of a collapse or a rollback must keep its marks, and with them the journal.
	if old, pinned := r.Pins(ctx)[id]; pinned && pin != nil {
		old.Reason = pin.Reason
		old.Until = pin.Until
		pin = &old
	}
	var errs []error
	for _, c := range r.Copies(id) {
		if err := c.setPin(ctx, pin); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", c, err))
		} else {
			places = appendNew(places, c.Place.Name)
		}
	}
	return places, errors.Join(errs...)
}

func (c Copy) readPin(ctx context.Context) (catalog.Pin, error) {
	raw, err := c.Place.read(ctx, c.Key(catalog.PinEnding))
	return catalog.ParsePin(raw), err
}

func (c Copy) setPin(ctx context.Context, pin *catalog.Pin) error {
	key := c.Key(catalog.PinEnding)
	if pin == nil {
		if !c.Has(catalog.PinEnding) {
			return nil
		}
		return c.Place.store.Delete(ctx, key)
	}
	raw, err := catalog.Encode(*pin)
	if err != nil {
		return err
	}
	_, err = c.Place.write(ctx, key, raw)
	return err
}
