package agent

import (
	"context"
	"strings"
	"time"
)

// leftoverAge is how long an unfinished upload may be another agent's work.
const leftoverAge = 24 * time.Hour

// sweep removes what killed runs left in a place, unless another agent may still
// be working on it. A temporary file shows its last write, so it needs less time
// than a multipart upload, which shows only its start.
func (j *job) sweep(ctx context.Context, p *place) error {
	idle := time.Hour
	if p.IsS3() {
		idle = leftoverAge
	}
	return p.sweep(ctx, j.cfg.Name, j.now().Add(-leftoverAge), j.now().Add(-idle))
}

// sweep removes, below dir, the files with no manifest and the unfinished uploads
// from before those times.
func (p *place) sweep(ctx context.Context, dir string, files, uploads time.Time) error {
	listing, _ := p.seen()
	for _, object := range listing.Leftovers {
		if strings.HasPrefix(object.Key, dir+"/") && object.ModTime.Before(files) && !object.ModTime.IsZero() {
			if err := p.store.Delete(ctx, object.Key); err != nil {
				return err
			}
		}
	}
	return p.store.Sweep(ctx, dir, uploads)
}
