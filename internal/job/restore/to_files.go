package restore

import (
	"context"
	"os"
	"path/filepath"

	"redoubt/internal/redis/datadir"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
)

// Files is a stopped server's directory, or a single file. Nothing there is touched until
// the new files are whole, and the old ones are kept aside.
type Files struct {
	dir     *directory
	options FilesOptions
	stage   *datadir.Stage
}

// NewFiles fails at once if the destination may not be written to.
func NewFiles(ctx context.Context, o FilesOptions) (*Files, warning.List, error) {
	dir, warnings, err := openDirectory(ctx, o, false)
	if dir != nil {
		// This comes before the check of free space, and holds for a restore that is skipped too.
		warnings.Add(datadir.RemoveAbandoned(dir.path))
	}
	return &Files{dir: dir, options: o}, warnings, err
}

// Prepare implements Destination.
func (f *Files) Prepare(ctx context.Context, plan Plan) (Staging, warning.List, error) {
	notes, warnings, err := f.dir.adopt(ctx, plan)
	if err != nil {
		return Staging{Notes: notes}, warnings, err
	}
	if !workdir.IsDir(f.dir.path) {
		warnings.Addf("%s did not exist, so it is made; check that it is the directory that you meant", f.dir.path)
	}
	f.stage, err = datadir.NewStage(f.dir.path, filepath.Base(f.options.Output))
	if err != nil {
		return Staging{}, warnings, err
	}
	return Staging{Dir: f.stage.Path(), Durable: true, Form: f.dir.form(plan), Notes: notes}, warnings, nil
}

// form is how a plan's data is written into the directory.
func (d *directory) form(plan Plan) Form {
	form := Form{
		Dump: NeedDump,
		TTL:  d.options.TTL,
		NoDumpAdvice: "\nFor a server with AOF on, use --dir with --appendonly=yes, or --output FILE.aof. " +
			"`redoubt restore ID` takes a snapshot alone",
	}
	aofWasOn := plan.File == "" && hadAOFOn(plan.Parts[0])
	switch {
	case changesExpiries(d.options.TTL):
		// Expiries can be changed only in a dump.
	case d.isSingleFile():
		if repo.NamedAOF(d.options.Output) {
			form.Dump = KeepAOF
		}
	case d.options.AppendOnly == nil:
		if aofWasOn {
			form.Dump = PreferDump
		}
	case *d.options.AppendOnly:
		form.Dump = KeepAOF
	}
	return form
}

func hadAOFOn(m *catalog.Manifest) bool { return m.Server.AppendOnly != nil && *m.Server.AppendOnly }

// Deliver implements Destination.
func (f *Files) Deliver(ctx context.Context, all []Data) (Delivery, warning.List, error) {
	data := all[0]
	layoutNotes, err := f.layOut(data)
	if err != nil {
		return Delivery{}, nil, err
	}
	delivery, warnings := describe(data, false)
	delivery.Notes = append(layoutNotes, delivery.Notes...)
	warnings.Add(f.dir.compareWithOldDump(data))
	warnings.Add(f.dir.compareWithServer(ctx, data))

	// The download may have taken long, so the directory is checked once more.
	more, err := f.dir.check(ctx)
	warnings.Add(more)
	if err != nil {
		return delivery, warnings, err
	}
	installed, err := f.stage.Install(f.dir.entries(), f.options.Owner, f.options.Once, f.options.Now())
	if err != nil {
		return delivery, warnings, err
	}
	warnings.Add(installed.Warnings)
	delivery.Restored = true
	delivery.Files = installed.Files
	delivery.KeptAside = installed.Aside
	fellToRoot := installed.Owner.UID == 0 && f.options.Owner == nil
	if fellToRoot && !f.dir.isSingleFile() {
		delivery.Notes = append(delivery.Notes,
			"The files belong to root, like the directory. If the server runs as another user, chown them or use --owner.")
	}
	return delivery, warnings, nil
}

// Close implements Destination.
func (f *Files) Close() {
	if f.stage != nil {
		_ = f.stage.Close() // If that fails, the next restore there clears the stage.
	}
}

// layOut stages the files that the server will load.
func (f *Files) layOut(data Data) (notes []string, _ error) {
	names := f.dir.names
	if f.dir.isSingleFile() {
		return nil, os.Rename(data.Path, f.stage.Path(f.dir.entries()[0]))
	}
	if data.IsAOF {
		if err := os.Rename(data.Path, f.stage.Path(names.AOF)); err != nil {
			return nil, err
		}
		notes = []string{"The data is in the AOF alone, so the server needs `appendonly yes`; without it, it refuses to start.",
			"The commands were not replayed here. After the start, look in the server's log for any that failed."}
		return notes, f.stage.AddGuard(names)
	}

	// The server that loads this need not be set up like the one that wrote it, and one with
	// AOF on would start empty. So only the user's word drops the AOF.
	appendOnly := f.options.AppendOnly
	if appendOnly == nil || *appendOnly {
		if err := f.stage.AddAOF(data.Path, data.Content.Summary, names); err != nil {
			return nil, err
		}
	}
	if appendOnly == nil && !hadAOFOn(data.Manifest) {
		notes = []string{"Both a dump and an AOF were written, so that the data loads with appendonly on or off. " +
			"If it is off, the AOF can go; --appendonly=no leaves it out."}
	}
	return notes, os.Rename(data.Path, f.stage.Path(names.Dump))
}
