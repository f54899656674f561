package restore

import (
	"context"

	"redoubt/internal/warning"
)

// DryRun makes the checks of Files, and writes nothing.
type DryRun struct{ dir *directory }

// NewDryRun warns of what would make NewFiles refuse.
func NewDryRun(ctx context.Context, o FilesOptions) (*DryRun, warning.List, error) {
	dir, warnings, err := openDirectory(ctx, o, true)
	return &DryRun{dir}, warnings, err
}

// Prepare implements Destination. It names no directory, so the data is only verified.
func (d *DryRun) Prepare(ctx context.Context, plan Plan) (Staging, warning.List, error) {
	notes, warnings, err := d.dir.adopt(ctx, plan)
	return Staging{Notes: notes}, warnings, err
}

// Deliver implements Destination.
func (d *DryRun) Deliver(_ context.Context, all []Data) (Delivery, warning.List, error) {
	data := all[0]
	delivery, warnings := describe(data, changesExpiries(d.dir.options.TTL))
	warnings.Add(d.dir.compareWithOldDump(data))
	return delivery, warnings, nil
}

// Close implements Destination.
func (d *DryRun) Close() {}
