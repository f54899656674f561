package main

import (
	"errors"
	"maps"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/datadir"
	"redoubt/internal/usage"
)

func addRestoreFlags(f *pflag.FlagSet, o *agent.RestoreOptions) {
	f.StringVar(&o.Dir, "dir", "", "the stopped server's `DIR`")
	f.StringVarP(&o.Output, "output", "o", "", "write only the dump, to `FILE`; an AOF if it ends in .aof")
	f.Var(timeFlag(&o.At), "at",
		`the data as of this second, or as near before it as can be had; such as "2026-12-21 09:00" or "2h ago"`)
	f.BoolVar(&o.BeforeFlush, "before-flush", false, "stop just before the last FLUSHALL or FLUSHDB in the journal")
	addIntoFlags(f, o)
	f.IntVar(&o.Shard, "shard", 0, "only this shard of a cluster's set, from 1")
	f.Var(parsedFlag[rdb.TTLMode]{&o.TTL, "keep|shift|drop", parseTTL}, "ttl",
		"shift gives each key the life it had left at the backup; drop makes it last")
	f.StringVar(&o.Once, "once", "", "with --dir, restore only once for this `TOKEN`, and afterwards act as --if-empty")
	f.StringVar(&o.From, "from", "", "only this `PLACE`: local, a target's name, a URL, a directory or a loose file")
	f.BoolVar(&o.Deleted, "deleted", false, "also look behind the delete markers of versioned buckets")
	f.BoolVar(&o.IfEmpty, "if-empty", false, "do nothing if there is data, or no backup at all; for init containers")
	f.BoolVar(&o.Force, "force", false, "replace existing data, keeping it aside")
	f.BoolVar(&o.DryRun, "dry-run", false, "fetch and verify, but write nothing")
	f.Var(fileNameFlag(&o.Names.Dump), "dbfilename", "the server's setting of that name (default: as when backed up)")
	f.Var(fileNameFlag(&o.Names.AOF), "appendfilename", "likewise")
	f.Var(fileNameFlag(&o.Names.AOFDir), "appenddirname", "likewise")
	f.Var(parsedFlag[*bool]{&o.AppendOnly, "yes|no", parseYesNo}, "appendonly",
		"the server's AOF setting (default: write the files for both)")
	f.Var(parsedFlag[*disk.Owner]{&o.Owner, "USER[:GROUP]", parseOwner}, "owner",
		"who gets the files (default: the owner of the old data or the directory)")
}

// destinationsOf lists the flags that apply to only some destinations, with those destinations.
var destinationsOf = map[string][]string{
	"match":          {"into"},
	"exclude":        {"into"},
	"db":             {"into"},
	"prefix":         {"into"},
	"replace":        {"into"},
	"functions":      {"into"},
	"if-empty":       {"dir", "output"},
	"force":          {"dir", "output"},
	"owner":          {"dir", "output"},
	"once":           {"dir"},
	"appendonly":     {"dir"},
	"appendfilename": {"dir"},
	"appenddirname":  {"dir"},
}

func checkRestoreFlags(f *pflag.FlagSet, o agent.RestoreOptions) error {
	destinations := 0
	for _, destination := range []string{o.Dir, o.Output, o.Into} {
		if destination != "" {
			destinations++
		}
	}
	if destinations != 1 {
		return usage.Errorf("say where to restore to, with one of --dir, --output and --into")
	}
	for _, name := range slices.Sorted(maps.Keys(destinationsOf)) {
		if f.Changed(name) && !slices.ContainsFunc(destinationsOf[name], f.Changed) {
			return usage.Errorf("--%s goes only with --%s", name, strings.Join(destinationsOf[name], " or --"))
		}
	}
	choosesMoment := !o.At.IsZero() || o.BeforeFlush
	switch {
	case o.Shard < 0:
		return usage.Errorf("--shard counts from 1")
	case o.ID != "" && choosesMoment:
		return usage.Errorf("an ID names a snapshot, so it does not go with --at or --before-flush")
	case o.IfEmpty && o.Force:
		return usage.Errorf("--if-empty keeps existing data and --force replaces it; choose one")
	}
	return nil
}

func parseTTL(text string) (rdb.TTLMode, error) {
	return config.Choose(text, rdb.TTLKeep, rdb.TTLShift, rdb.TTLDrop)
}

func fileNameFlag(into *string) parsedFlag[string] {
	return parsedFlag[string]{into, "NAME", func(text string) (string, error) {
		if !datadir.ValidName(text) {
			return "", errors.New("give a plain file name, without a directory")
		}
		return text, nil
	}}
}

func parseYesNo(text string) (*bool, error) {
	word, err := config.Choose(text, "yes", "no", "true", "false")
	return new(word == "yes" || word == "true"), err
}

// parseOwner reads USER or USER:GROUP, as names or numbers. Without a group, it takes
// the named user's primary group, or else the same number as the user.
func parseOwner(text string) (*disk.Owner, error) {
	name, group, _ := strings.Cut(text, ":")
	uid, gid := name, name
	if u, err := user.Lookup(name); err == nil {
		uid, gid = u.Uid, u.Gid
	}
	if g, err := user.LookupGroup(group); err == nil {
		gid = g.Gid
	} else if group != "" {
		gid = group
	}
	u, uidErr := strconv.ParseUint(uid, 10, 31)
	g, gidErr := strconv.ParseUint(gid, 10, 31)
	if uidErr != nil || gidErr != nil {
		return nil, errors.New("there is no such user or group; numbers work too, as in 999:999")
	}
	return &disk.Owner{UID: int(u), GID: int(g)}, nil
}
