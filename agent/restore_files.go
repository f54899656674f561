package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/datadir"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
)

// errSkipped ends a restore that --if-empty makes needless.
var errSkipped = errors.New("nothing to do")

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
			return usage.Errorf("--output %s is not a file; --dir takes a server's directory", r.Output)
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
			return usage.Errorf("%s is a set of %d shards; restore it --into a cluster or a server, or choose one with --shard:%s", m.ID, len(m.Shards), shardList(m))
		}
		m.Manifest = m.Parts()[max(r.Shard, 1)-1]
		r.result.Slots = m.Slots
		if err := r.adoptNames(datadir.Names(chosen, m.Server.FileNames)); err != nil {
			return err
		}
		if err := r.checkDestination(ctx); err != nil {
			return err
		}
		if space, err := disk.SpaceAt(r.Dir); err == nil && space.Free < m.Plain.Size {
			return fmt.Errorf("%s has %s of free space, and the backup needs %s", r.Dir, human.Size(space.Free), human.Size(m.Plain.Size))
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
	flags := fmt.Sprintf("--dbfilename %q --appendfilename %q", names.Dump, names.AOF)
	if names.AOFDir != usual.AOFDir { // before Redis 7.0, naming it stops the server
		flags += fmt.Sprintf(" --appenddirname %q", names.AOFDir)
	}
	others := slices.DeleteFunc(datadir.All(usual), func(name string) bool { return slices.Contains(r.entries(), name) })
	if found, _ := datadir.Data(r.Dir, others...); len(found) > 0 {
		return fmt.Errorf("%s holds %s, which its server may load in place of the restored files; give that server's file names (the one that was backed up had %s)", r.Dir, strings.Join(found, ", "), flags)
	}
	r.note("The file names are not the defaults, so the server needs the settings of the one that was backed up: " + flags)
	return nil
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
	var refusal error
	if r.Output == "" || filepath.Base(r.Output) == r.Names.Dump {
		if err := r.checkUnused(ctx, r.Dir); err != nil {
			refusal = fmt.Errorf("not restoring into %s: %w", r.Dir, err)
		}
	}
	if refusal == nil && len(old) > 0 && !r.Force {
		refusal = fmt.Errorf("%s already holds data (%s); --force replaces it, and keeps it aside", cmp.Or(r.Output, r.Dir), strings.Join(old, ", "))
	}
	refusal = cmp.Or(refusal, r.checkSlots())
	// A rehearsal is most useful before the server is stopped.
	if refusal != nil && r.DryRun {
		r.warn("as things are, the real restore would be refused: %v", refusal)
		return nil
	}
	return refusal
}

// checkSlots keeps one shard's data from the node of another.
func (r *restore) checkSlots() error {
	path := filepath.Join(r.Dir, "nodes.conf")
	own := cluster.OwnSlots(path)
	if r.Output != "" || len(own) == 0 || len(r.result.Slots) == 0 || own.Overlaps(r.result.Slots) {
		return nil
	}
	return fmt.Errorf("%s gives its node the slots %s, and this data is of %s; choose another shard or directory, or move that file away", path, own, cluster.Slots(r.result.Slots))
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
	if _, exists := existingDir(r.Dir); !exists {
		r.warn("%s did not exist, so it is made; check that it is the directory that you meant", r.Dir)
	}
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
