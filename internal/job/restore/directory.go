package restore

import (
	"cmp"
	"context"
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
	"redoubt/internal/redis/throwaway"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
	"redoubt/internal/warning"
)

// FilesOptions says which files a restore writes.
type FilesOptions struct {
	// Dir is a stopped server's directory. Output is a single file, in place of Dir.
	Dir, Output string
	// Names are those that the user gave.
	Names catalog.FileNames
	// AppendOnly is the server's AOF setting, if the user has said it.
	AppendOnly *bool
	Owner      *disk.Owner
	// Once is a token that Dir remembers after the restore.
	Once string
	TTL  rdb.TTLMode
	// Throwaway names the server that is taken to be the one that will load the files.
	Throwaway ThrowawayOptions

	IfEmpty, Force bool
	// CheckUnused fails if a directory is a running server's.
	CheckUnused func(ctx context.Context, dir string) (warning.List, error)
	Now         func() time.Time
}

// directory holds the checks that Files and DryRun share. It writes nothing.
type directory struct {
	options FilesOptions
	path    string
	// dryRun turns a refusal into a warning, since a dry run is most useful before the
	// server is stopped.
	dryRun bool

	// names and slots follow the plan, once there is one.
	names catalog.FileNames
	slots cluster.Slots
}

// openDirectory takes a first look, under the usual names. That look spares a pod which
// has its data any dependence on the targets.
func openDirectory(ctx context.Context, o FilesOptions, dryRun bool) (*directory, warning.List, error) {
	d := &directory{options: o, path: o.Dir, dryRun: dryRun, names: datadir.Names(o.Names)}
	if d.isSingleFile() {
		info, err := os.Stat(o.Output)
		irregular := err == nil && !info.Mode().IsRegular()
		if irregular || o.Output == "-" {
			return nil, nil, usage.Errorf("--output %s is not a file; --dir takes a server's directory", o.Output)
		}
		d.path = filepath.Dir(o.Output)
	}
	warnings, err := d.check(ctx)
	return d, warnings, err
}

func (d *directory) isSingleFile() bool { return d.options.Output != "" }

// entries are the names that the restore replaces. The dump's name is the first.
func (d *directory) entries() []string {
	if d.isSingleFile() {
		return []string{filepath.Base(d.options.Output)}
	}
	return datadir.All(d.names)
}

// adopt takes the file names and the slots from a plan, and checks again with those.
func (d *directory) adopt(ctx context.Context, plan Plan) (notes []string, _ warning.List, _ error) {
	if plan.File != "" {
		warnings, err := d.warnInDryRun(d.checkOtherNames(plan))
		return nil, warnings, err
	}
	if plan.Backup.Kind == catalog.KindCluster && !plan.OneShard {
		return nil, nil, needsShard(plan.Backup)
	}
	part := plan.Parts[0]
	d.slots = part.Slots
	notes, err := d.adoptNames(datadir.Names(d.options.Names, part.Server.FileNames))
	if err != nil {
		return nil, nil, err
	}
	warnings, err := d.check(ctx)
	if err != nil {
		return notes, warnings, err
	}
	more, err := d.warnInDryRun(d.checkOtherNames(plan))
	warnings.Add(more)
	if err != nil {
		return notes, warnings, err
	}
	if space, err := disk.SpaceAt(d.path); err == nil && space.Free < part.Plain.Size {
		return notes, warnings, fmt.Errorf("%s has %s of free space, and the backup needs %s",
			d.path, human.Size(space.Free), human.Size(part.Plain.Size))
	}
	return notes, warnings, nil
}

func needsShard(set *catalog.Manifest) error {
	var shards strings.Builder
	for _, shard := range set.Shards {
		fmt.Fprintf(&shards, "\n  %d: slots %s", shard.Shard, cluster.Slots(shard.Slots))
	}
	return usage.Errorf("%s is a set of %d shards; restore it --into a cluster or a server, or choose one with --shard:%s",
		set.ID, len(set.Shards), shards.String())
}

// adoptNames switches to the file names of the server that was backed up, unless the
// directory shows that the server here has others.
func (d *directory) adoptNames(names catalog.FileNames) (notes []string, _ error) {
	usual := d.names
	d.names = names
	if names == usual || d.isSingleFile() {
		return nil, nil
	}
	flags := fmt.Sprintf("--dbfilename %q --appendfilename %q", names.Dump, names.AOF)
	// Before Redis 7.0, naming the AOF's directory stops the server.
	if names.AOFDir != usual.AOFDir {
		flags += fmt.Sprintf(" --appenddirname %q", names.AOFDir)
	}
	others := slices.DeleteFunc(datadir.All(usual), func(name string) bool { return slices.Contains(d.entries(), name) })
	if found, _ := datadir.Data(d.path, others...); len(found) > 0 {
		return nil, fmt.Errorf("%s holds %s, which its server may load in place of the restored files; "+
			"give that server's file names (the one that was backed up had %s)", d.path, human.List(found), flags)
	}
	return []string{"The file names are not the defaults, so the server needs the settings of the one that was backed up: " + flags}, nil
}

// check refuses to touch a running server's files, or data that the user has not given up.
func (d *directory) check(ctx context.Context) (warning.List, error) {
	old, err := datadir.Data(d.path, d.entries()...)
	if err != nil {
		return nil, err
	}
	if len(old) > 0 && d.options.IfEmpty {
		return nil, Skipped{fmt.Sprintf("%s already holds data (%s)", d.path, human.List(old))}
	}
	return d.warnInDryRun(d.refusal(ctx, old))
}

// warnInDryRun passes on the result of a check, but in a dry run makes a warning of its refusal.
func (d *directory) warnInDryRun(warnings warning.List, refusal error) (warning.List, error) {
	if refusal != nil && d.dryRun {
		warnings.Addf("as things are, the real restore would be refused: %v", refusal)
		return warnings, nil
	}
	return warnings, refusal
}

// refusal is why the directory may not be written to, or nil. old names its data.
func (d *directory) refusal(ctx context.Context, old []string) (warnings warning.List, err error) {
	replacesDump := d.entries()[0] == d.names.Dump
	if replacesDump {
		warnings, err = d.options.CheckUnused(ctx, d.path)
		if err != nil {
			return warnings, fmt.Errorf("not restoring into %s: %w", d.path, err)
		}
	}
	if len(old) > 0 && !d.options.Force {
		return warnings, fmt.Errorf("%s already holds data (%s); --force replaces it, and keeps it aside",
			cmp.Or(d.options.Output, d.path), human.List(old))
	}
	return warnings, d.checkSlots()
}

// checkSlots keeps one shard's data from the node of another.
func (d *directory) checkSlots() error {
	if d.isSingleFile() || len(d.slots) == 0 {
		return nil
	}
	path := filepath.Join(d.path, "nodes.conf")
	own := cluster.OwnSlots(path)
	if len(own) == 0 || own.Overlaps(d.slots) {
		return nil
	}
	return fmt.Errorf("%s gives its node the slots %s, and this data is of %s; choose another shard or directory, or move that file away",
		path, own, d.slots)
}

// compareWithServer warns if the server on this machine cannot load the data. A single file
// may well be meant for another machine.
func (d *directory) compareWithServer(ctx context.Context, data Data) (warnings warning.List) {
	content := data.Content
	binary, err := throwaway.Find(d.options.Throwaway.Binary, content.Flavor)
	if err != nil || d.isSingleFile() || content.Header == "" {
		return nil
	}
	flavor, version := throwaway.Release(ctx, binary)
	if version != "" && !rdb.Loads(content.Header, flavor, version) {
		warnings.Addf("the server here, %s, is %s %s and cannot load this backup from %s %+.20q: that takes %s; "+
			"upgrade the server, or restore --into it", binary, flavor, version, content.Flavor, content.Writer, content.OldestServer())
	}
	return warnings
}

// compareWithOldDump takes the writer of the old dump for the server that will load the new one.
func (d *directory) compareWithOldDump(data Data) (warnings warning.List) {
	old, err := os.Open(filepath.Join(d.path, d.entries()[0]))
	if err != nil {
		return nil
	}
	defer old.Close()
	was, _ := rdb.Peek(old)
	bothKnown := was.Writer != "" && data.Content.Header != ""
	if bothKnown && !rdb.Loads(data.Content.Header, was.Flavor, was.Writer) {
		warnings.Addf("the old dump was written by %s %s, which cannot load this backup: that takes %s",
			was.Flavor, was.Writer, data.Content.OldestServer())
	}
	return warnings
}
