package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"redoubt/internal/catalog"
	"redoubt/internal/config"
	"redoubt/internal/datadir"
	"redoubt/internal/disk"
	"redoubt/internal/load"
	"redoubt/internal/rdb"
	"redoubt/internal/source"
)

// RestoreOptions says what to restore, and where to.
type RestoreOptions struct {
	// With neither ID nor At, the latest backup is taken.
	ID          catalog.ID
	At          time.Time
	BeforeFlush bool
	// From is one place, or a loose file.
	From    string
	Deleted bool

	// Shard chooses one shard of a set, from 1.
	Shard int
	TTL   rdb.TTLMode

	// One of Dir, Output and Into is set.
	Dir, Output, Into string
	// Load chooses what goes Into a server.
	Load load.Options
	// Once makes a restore into Dir happen only once for this token.
	Once  string
	Names catalog.FileNames
	// AppendOnly is the server's AOF setting, if the user has said it.
	AppendOnly *bool
	Owner      *disk.Owner

	IfEmpty, Force, DryRun bool
}

// RestoreResult describes a restore, or why none was needed.
type RestoreResult struct {
	Restored bool       `json:"restored"`
	DryRun   bool       `json:"dry_run,omitempty"`
	Skipped  string     `json:"skipped,omitempty"`
	ID       catalog.ID `json:"id,omitempty"`
	From     string     `json:"from,omitempty"`
	DataTime time.Time  `json:"data_time,omitzero"`
	Keys     *int64     `json:"keys,omitempty"`
	// Expired counts the keys that the server will drop as it loads.
	Expired int64 `json:"expired"`
	// Replayed counts the journal's writes that were added to the snapshot.
	Replayed int64 `json:"replayed,omitempty"`
	// Flush is the one that the data stops before, or else has passed through.
	Flush *catalog.Flush `json:"flush,omitempty"`
	// LastFull is the backup before the data shrank, if this one is shrunken.
	LastFull     catalog.ID   `json:"last_full,omitempty"`
	Modules      []string     `json:"modules,omitempty"`
	OldestServer string       `json:"oldest_server,omitempty"`
	Files        []string     `json:"files,omitempty"`
	KeptAside    string       `json:"kept_aside,omitempty"`
	Slots        [][2]int     `json:"slots,omitempty"`
	Into         *load.Result `json:"into,omitempty"`
	Notes        []string     `json:"notes,omitempty"`
	Warnings     []string     `json:"warnings,omitempty"`
}

// restore is one restore under way.
type restore struct {
	*job
	RestoreOptions
	result RestoreResult
	loose  bool
	// replay is nil if no journal is added.
	replay *replayPlan
	// short is set if the journal holds later writes than can be replayed.
	short error
}

// errSkipped ends a restore that --if-empty makes needless.
var errSkipped = errors.New("nothing to do")

// Restore fetches a backup, verifies it and only then puts it in place. With
// an error there is a result only if a running server was written to, or would be.
func (a *Agent) Restore(ctx context.Context, o RestoreOptions) (*RestoreResult, error) {
	r := &restore{RestoreOptions: o, result: RestoreResult{DryRun: o.DryRun}}
	var err error
	if info, statErr := os.Stat(o.From); statErr == nil && !info.IsDir() && a.cfg.Place(o.From) == nil {
		if o.ID != "" || !o.At.IsZero() || o.BeforeFlush || o.Shard > 0 {
			return nil, config.Errorf("--from %s is one file, so there is no ID, time or shard to choose", o.From)
		}
		r.loose, r.job = true, a.openPlaces()
	} else if r.job, err = a.openFrom(o.From, o.Deleted); err != nil {
		return nil, err
	}
	defer r.close()
	if o.Into != "" {
		err = r.intoServer(ctx)
	} else if err = r.toFiles(ctx); errors.Is(err, errSkipped) {
		err = nil
	}
	if err != nil && r.result.Into == nil {
		return nil, err
	}
	r.result.Warnings = r.warnings
	return &r.result, err
}

// entries are the names in Dir that this restore replaces.
func (r *restore) entries() []string {
	if r.Output != "" {
		return []string{filepath.Base(r.Output)}
	}
	return datadir.All(r.Names)
}

func (r *restore) toFiles(ctx context.Context) error {
	if r.Output != "" {
		if info, err := os.Stat(r.Output); r.Output == "-" || err == nil && !info.Mode().IsRegular() {
			return config.Errorf("--output %s is not a file; --dir takes a server's directory", r.Output)
		}
		r.Dir = filepath.Dir(r.Output)
	}
	if r.Once != "" && datadir.Remembers(r.Dir, r.Once) {
		r.ID, r.At, r.BeforeFlush, r.IfEmpty, r.Force = "", time.Time{}, false, true, false
	}
	// A first look, under the usual names, spares a pod that has its data any
	// dependence on the targets.
	chosen := r.Names
	r.Names = datadir.Names(chosen)
	if err := r.checkDestination(ctx); err != nil {
		return err
	}
	if !r.loose {
		m, err := r.pick(ctx)
		if err != nil {
			return err
		}
		if m.Kind == catalog.KindCluster && r.Shard == 0 {
			return config.Errorf("%s is a set of %d shards; restore it --into a cluster or a server, or choose one with --shard:%s", m.ID, len(m.Shards), shardList(m))
		}
		m.Manifest = m.Parts()[max(r.Shard, 1)-1]
		if err := r.adoptNames(datadir.Names(chosen, m.Server.FileNames)); err != nil {
			return err
		}
		if err := r.checkDestination(ctx); err != nil {
			return err
		}
		if space, err := disk.SpaceAt(r.Dir); err == nil && space.Free < m.Plain.Size {
			return fmt.Errorf("%s has %s of free space, and the backup needs %s", r.Dir, humanize.IBytes(uint64(space.Free)), humanize.IBytes(uint64(m.Plain.Size)))
		}
	}
	if r.DryRun {
		data, err := r.assemble(ctx, "")
		if err == nil {
			r.describe(data)
			r.compareWithOldDump(data.content.Header)
		}
		return err
	}
	return r.stageAndInstall(ctx)
}

// adoptNames switches to the file names of the server that was backed up,
// unless the directory shows that the server here has others.
func (r *restore) adoptNames(names catalog.FileNames) error {
	usual := r.Names
	if r.Names = names; names == usual || r.Output != "" {
		return nil
	}
	flags := fmt.Sprintf("--dbfilename %q --appendfilename %q --appenddirname %q", names.Dump, names.AOF, names.AOFDir)
	others := slices.DeleteFunc(datadir.All(usual), func(name string) bool { return slices.Contains(r.entries(), name) })
	if found, _ := datadir.Data(r.Dir, others...); len(found) > 0 {
		return fmt.Errorf("%s holds %s, which its server may load in place of the restored files; give that server's file names (the one that was backed up had %s)", r.Dir, strings.Join(found, ", "), flags)
	}
	r.note("The file names are not the defaults, so the server needs the settings of the one that was backed up: " + flags)
	return nil
}

// pick chooses the backup and reads its manifest.
func (r *restore) pick(ctx context.Context) (record, error) {
	if r.ID == "" {
		r.openUnsealed()
	}
	id, err := r.choose(ctx, r.ID, r.At)
	if r.IfEmpty && r.ID == "" && errors.Is(err, errNoBackups) {
		r.result.Skipped = "every place says that it has no backup of " + r.cfg.Name
		return record{}, errSkipped
	} else if err != nil {
		return record{}, err
	}
	if r.ID == "" {
		if id, err = r.planReplay(ctx, id); err != nil {
			return record{}, err
		}
	}
	r.result.ID = id
	m, err := r.manifest(ctx, id)
	if err != nil {
		return m, fmt.Errorf("cannot read the manifest of %s; %s: %w", id, r.advice(id, nil), err)
	}
	if r.Shard > len(m.Shards) {
		return m, config.Errorf("--shard: %s has %d shards", id, len(m.Shards))
	} else if err := checkSet(m.Manifest); err != nil {
		return m, err
	}
	if m.Server.CutOff {
		r.warn("%s was taken from a replica that had lost its primary, so its data is older than its name", id)
	}
	if full := r.lastFull(ctx, m.Manifest); full != nil {
		r.result.LastFull = full.ID
		r.warn("%s; `%s` gives that", full.against(m.Manifest), full.command())
	}
	return m, nil
}

// checkDestination refuses to touch a running server's files, or data that the
// user has not given up.
func (r *restore) checkDestination(ctx context.Context) error {
	old, err := datadir.Data(r.Dir, r.entries()...)
	if err != nil {
		return err
	}
	if len(old) > 0 && r.IfEmpty {
		r.result.Skipped = fmt.Sprintf("%s already holds data (%s)", r.Dir, strings.Join(old, ", "))
		return errSkipped
	}
	if r.Output == "" || filepath.Base(r.Output) == r.Names.Dump {
		if err := r.checkUnused(ctx, r.Dir); err != nil {
			return fmt.Errorf("not restoring into %s: %w", r.Dir, err)
		}
	}
	if len(old) > 0 && !r.Force {
		return fmt.Errorf("%s already holds data (%s); --force replaces it, and keeps it aside", r.Dir, strings.Join(old, ", "))
	}
	return nil
}

// checkUnused fails if dir is a running server's.
func (j *job) checkUnused(ctx context.Context, dir string) error {
	from, err := j.sourceOptions()
	if err == nil {
		err = source.CheckUnused(ctx, from, dir)
	}
	// A server that merely has the default port may be anybody's.
	if errors.Is(err, source.ErrUnsure) && !j.cfg.Given("redis") {
		j.warn("%s: %v", dir, err)
		return nil
	}
	return err
}

// compareWithOldDump takes the writer of the old dump for the server that will
// load the new one.
func (r *restore) compareWithOldDump(header string) {
	old, err := os.Open(filepath.Join(r.Dir, r.entries()[0]))
	if err != nil {
		return
	}
	defer old.Close()
	if was, _ := rdb.Peek(old); was.Writer != "" && header != "" && !rdb.Loads(header, was.Flavor, was.Writer) {
		r.warn("the old dump was written by %s %s, which cannot load this backup: that takes %s", was.Flavor, was.Writer, r.result.OldestServer)
	}
}

func (r *restore) stageAndInstall(ctx context.Context) error {
	stage, err := datadir.NewStage(r.Dir, filepath.Base(r.Output))
	if err != nil {
		return err
	}
	defer stage.Close()
	data, err := r.assemble(ctx, stage.Path(".data"))
	if err != nil {
		return err
	}
	if err := r.layOut(ctx, stage, data); err != nil {
		return err
	}
	r.describe(data)
	r.compareWithOldDump(data.content.Header)
	// The download may have taken long.
	if err := r.checkDestination(ctx); err != nil {
		return err
	}
	done, err := stage.Install(r.entries(), r.Owner, r.Once, r.now())
	if err != nil {
		return err
	}
	r.result.Restored, r.result.Files, r.result.KeptAside = true, done.Files, done.Aside
	if done.Owner.UID == 0 && r.Owner == nil && r.Output == "" {
		r.note("The files belong to root, like the directory. If the server runs as another user, chown them or use --owner.")
	}
	return nil
}

func (r *restore) note(text string) { r.result.Notes = append(r.result.Notes, text) }

// layOut stages the files that the server will load.
func (r *restore) layOut(ctx context.Context, stage *datadir.Stage, data *assembled) error {
	wasOn := data.manifest.Server.AppendOnly != nil && *data.manifest.Server.AppendOnly
	aofOnly := (r.Output == "" && r.AppendOnly != nil && *r.AppendOnly || namedAOF(r.Output)) && !r.changesTTL()
	if data.commands && !aofOnly {
		if err := r.convert(ctx, data); err != nil {
			if aofOnly = r.Output == "" && r.AppendOnly == nil && wasOn && !r.changesTTL() && ctx.Err() == nil; !aofOnly {
				return fmt.Errorf("the data is an AOF, and could not be made into a dump: %w\n"+
					"For a server with AOF on, use --dir with --appendonly=yes, or --output FILE.aof. `redoubt restore ID` takes a snapshot alone", err)
			}
			r.warn("no dump was made: %v", err)
		}
	}
	if r.changesTTL() {
		if err := r.rewriteTTL(ctx, data); err != nil {
			return err
		}
	}
	switch {
	case r.Output != "":
		return os.Rename(data.path, stage.Path(r.entries()[0]))
	case data.commands:
		r.note("The data is in the AOF alone, so the server needs `appendonly yes`; without it, it refuses to start.")
		return errors.Join(os.Rename(data.path, stage.Path(r.Names.AOF)), stage.AddGuard(r.Names))
	case r.AppendOnly == nil && !wasOn:
		r.note("Both a dump and an AOF were written, so that the data loads with appendonly on or off. If it is off, the AOF can go; --appendonly=no leaves it out.")
	}
	// The server that loads this need not be set up like the one that wrote it,
	// and one with AOF on would start empty. So only the user's word drops the AOF.
	if r.AppendOnly == nil || *r.AppendOnly {
		if err := stage.AddAOF(data.path, data.content.Summary, r.Names); err != nil {
			return err
		}
	}
	return os.Rename(data.path, stage.Path(r.Names.Dump))
}
