package repo

import (
	"context"
	"path"
	"strings"
	"time"

	"redoubt/retention"
)

// leftoverAge is how long an unfinished upload may be another agent's work.
const leftoverAge = 24 * time.Hour

// Sweep removes what killed runs left in the place, unless another agent may still be
// working on it.
func (p *Place) Sweep(ctx context.Context, now time.Time) error {
	// A temporary file shows its last write. A multipart upload shows only its start.
	uploadAge := time.Hour
	if p.IsS3 {
		uploadAge = leftoverAge
	}
	return p.sweep(ctx, p.dataSet, now, now.Add(-leftoverAge), now.Add(-uploadAge))
}

// SweepHourly removes the leftovers in the hourly tier, however new. That is safe only
// in the local store and under the snapshot lock, whose holder alone adds to that tier.
func (p *Place) SweepHourly(ctx context.Context) error {
	fileTime := time.Now()
	return p.sweep(ctx, path.Join(p.dataSet, string(retention.Hourly)), p.now(), fileTime, fileTime)
}

// sweep removes, below dir, the unfinished uploads and the files that have neither a
// manifest nor a pin.
func (p *Place) sweep(ctx context.Context, dir string, now, filesBefore, uploadsBefore time.Time) error {
	for _, leftover := range p.copiesOf(p.Listing().Leftovers) {
		if leftover.isPinnedData(ctx, now) {
			continue
		}
		if err := leftover.sweep(ctx, dir, filesBefore); err != nil {
			return err
		}
	}
	return p.store.Sweep(ctx, dir, uploadsBefore)
}

func (c Copy) sweep(ctx context.Context, dir string, before time.Time) error {
	for _, object := range c.Files {
		oldEnough := !object.ModTime.IsZero() && object.ModTime.Before(before)
		if !oldEnough || !strings.HasPrefix(object.Key, dir+"/") {
			continue
		}
		if err := c.Place.store.Delete(ctx, object.Key); err != nil {
			return err
		}
	}
	return nil
}
