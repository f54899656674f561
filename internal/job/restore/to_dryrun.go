package restore

import (
	"context"
	"strings"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
)

// DryRun makes the checks of Files, and writes nothing there.
type DryRun struct {
	dir *directory
	// private holds the data while commands are replayed on it. It is nil for a dump alone.
	private *workdir.Private
}

// NewDryRun warns of what would make NewFiles refuse.
func NewDryRun(ctx context.Context, o FilesOptions) (*DryRun, warning.List, error) {
	dir, warnings, err := openDirectory(ctx, o, true)
	return &DryRun{dir: dir}, warnings, err
}

// Prepare implements Destination. A dump is only verified, but what commands do shows only
// when they are replayed.
func (d *DryRun) Prepare(ctx context.Context, plan Plan) (Staging, warning.List, error) {
	notes, warnings, err := d.dir.adopt(ctx, plan)
	if err != nil || !mayHaveCommands(plan) {
		return Staging{Notes: notes}, warnings, err
	}
	var size int64
	if plan.Backup != nil {
		size = plan.Parts[0].Plain.Size
	}
	d.private, err = d.dir.options.Throwaway.Work.NewPrivate(size)
	if err != nil {
		warnings.Addf("this dry run can only verify the data: %v", err)
		return Staging{Notes: notes}, warnings, nil
	}
	form := d.dir.form(plan)
	form.DryRun = true
	return Staging{Dir: d.private.Path(), Form: form, Notes: notes}, warnings, nil
}

func mayHaveCommands(plan Plan) bool {
	if plan.File != "" {
		return strings.Contains(plan.File, ".aof")
	}
	return plan.Replay != nil || plan.Parts[0].Kind == catalog.KindAOF
}

// Deliver implements Destination.
func (d *DryRun) Deliver(ctx context.Context, all []Data) (Delivery, warning.List, error) {
	data := all[0]
	onlyVerified := d.private == nil
	delivery, warnings := describe(data, onlyVerified && changesExpiries(d.dir.options.TTL))
	if onlyVerified && data.IsAOF {
		warnings.Addf("the commands were not replayed, so keys past their expiry could not be counted; " +
			"the real restore may need a server binary, and fails if a command does")
	}
	warnings.Add(d.dir.compareWithOldDump(data))
	warnings.Add(d.dir.compareWithServer(ctx, data))
	return delivery, warnings, nil
}

// Close implements Destination.
func (d *DryRun) Close() {
	if d.private != nil {
		_ = d.private.Close() // If that fails, the next private directory removes this one.
	}
}
