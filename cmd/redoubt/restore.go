package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/disk"
	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/redis/datadir"
	"redoubt/internal/usage"
)

func (c *cli) restoreCommand() *cobra.Command {
	var o agent.RestoreOptions
	cmd := &cobra.Command{
		Use:   "restore [ID] (--dir DIR | --output FILE | --into URL)",
		Short: "Get a backup back, verified to the last byte",
		Long: `Restore the latest data, the data as of --at or --before-flush, or the snapshot with
that ID. All but the last replay the journal, where there is one.

For --dir, stop the server first; its old data is kept aside. --into writes keys
into a running server or cluster. Nothing is touched until the whole backup has
been verified.`,
		Example: `  redoubt restore --dir /var/lib/redis
  redoubt restore --at "2h ago" --output dump.rdb
  redoubt restore --into redis://staging:6379 --match "user:*" --dry-run
  redoubt restore --from s3://my-bucket/redis --passphrase-file pass.txt --dir /data
  redoubt restore --from old-backup.rdb.gpg --dir /var/lib/redis --force`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: c.completeID,
		Annotations:       uses(config.Places, config.Encryption, config.Server, config.Throwaway),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, args []string) (err error) {
			if o.ID, err = optionalID(args); err != nil {
				return err
			}
			if err := checkRestoreFlags(cmd.Flags(), o); err != nil {
				return err
			}
			result, err := a.Restore(cmd.Context(), o)
			return show(c, result, err, func(w io.Writer, r *agent.RestoreResult) { printRestore(w, r, o) })
		}),
	}
	f := cmd.Flags()
	f.StringVar(&o.Dir, "dir", "", "the stopped server's `DIR`")
	f.StringVarP(&o.Output, "output", "o", "", "write only the dump, to `FILE`; an AOF if it ends in .aof")
	f.Var(timeValue(&o.At), "at", `the data as of this second, or as near before it as can be had; such as "2026-12-21 09:00" or "2h ago"`)
	f.BoolVar(&o.BeforeFlush, "before-flush", false, "stop just before the last FLUSHALL or FLUSHDB in the journal")
	addIntoFlags(f, &o)
	f.IntVar(&o.Shard, "shard", 0, "only this shard of a cluster's set, from 1")
	f.Var(parsed[rdb.TTLMode]{&o.TTL, "keep|shift|drop", parseTTL}, "ttl", "shift gives each key the life it had left at the backup; drop makes it last")
	f.StringVar(&o.Once, "once", "", "with --dir, restore only once for this `TOKEN`, and afterwards act as --if-empty")
	f.StringVar(&o.From, "from", "", "only this `PLACE`: local, a target's name, a URL, a directory or a loose file")
	f.BoolVar(&o.Deleted, "deleted", false, "also look behind the delete markers of versioned buckets")
	f.BoolVar(&o.IfEmpty, "if-empty", false, "do nothing if there is data, or no backup at all; for init containers")
	f.BoolVar(&o.Force, "force", false, "replace existing data, keeping it aside")
	f.BoolVar(&o.DryRun, "dry-run", false, "fetch and verify, but write nothing")
	f.Var(fileName(&o.Names.Dump), "dbfilename", "the server's setting of that name (default: as when backed up)")
	f.Var(fileName(&o.Names.AOF), "appendfilename", "likewise")
	f.Var(fileName(&o.Names.AOFDir), "appenddirname", "likewise")
	f.Var(parsed[*bool]{&o.AppendOnly, "yes|no", parseYesNo}, "appendonly", "the server's AOF setting (default: write the files for both)")
	f.Var(parsed[*disk.Owner]{&o.Owner, "USER[:GROUP]", parseOwner}, "owner", "who gets the files (default: the owner of the old data or the directory)")
	return cmd
}

// onlyWith lists the flags that have a meaning for only some destinations.
var onlyWith = map[string][]string{
	"match": {"into"}, "db": {"into"}, "prefix": {"into"}, "replace": {"into"}, "functions": {"into"},
	"if-empty": {"dir", "output"}, "force": {"dir", "output"}, "owner": {"dir", "output"},
	"once": {"dir"}, "appendonly": {"dir"}, "appendfilename": {"dir"}, "appenddirname": {"dir"},
}

func parseTTL(text string) (rdb.TTLMode, error) {
	return config.Choose(text, rdb.TTLKeep, rdb.TTLShift, rdb.TTLDrop)
}

func checkRestoreFlags(f *pflag.FlagSet, o agent.RestoreOptions) error {
	if len(slices.DeleteFunc([]string{o.Dir, o.Output, o.Into}, func(s string) bool { return s == "" })) != 1 {
		return usage.Errorf("say where to restore to, with one of --dir, --output and --into")
	}
	for _, name := range slices.Sorted(maps.Keys(onlyWith)) {
		if f.Changed(name) && !slices.ContainsFunc(onlyWith[name], f.Changed) {
			return usage.Errorf("--%s goes only with --%s", name, strings.Join(onlyWith[name], " or --"))
		}
	}
	switch {
	case o.Shard < 0:
		return usage.Errorf("--shard counts from 1")
	case o.ID != "" && (!o.At.IsZero() || o.BeforeFlush):
		return usage.Errorf("an ID names a snapshot, so it does not go with --at or --before-flush")
	case o.IfEmpty && o.Force:
		return usage.Errorf("--if-empty keeps existing data and --force replaces it; choose one")
	}
	return nil
}

func fileName(into *string) parsed[string] {
	return parsed[string]{into, "NAME", func(text string) (string, error) {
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

func printRestore(w io.Writer, r *agent.RestoreResult, o agent.RestoreOptions) {
	if r.Skipped != "" {
		fmt.Fprintf(w, "Nothing restored: %s.\n", r.Skipped)
		return
	}
	verb := "Restored"
	if r.DryRun {
		verb = "Would restore"
	} else if !r.Restored {
		verb = "Did NOT fully restore"
	}
	fmt.Fprintf(w, "%s %s\n", verb, strings.TrimSpace(string(r.ID)+" from "+r.From))
	if !o.At.IsZero() {
		row(w, "asked for", echoTime(o.At))
	}
	row(w, "data as of", timeText(r.DataTime))
	if r.Replayed > 0 {
		row(w, "replayed", fmt.Sprintf("%d writes from the journal", r.Replayed))
	}
	if o.BeforeFlush {
		row(w, "stops before", flushText(*r.Flush))
	}
	if r.Into != nil {
		printInto(w, r.Into, r.DryRun)
		return
	}
	if r.Keys != nil {
		row(w, "keys", fmt.Sprintf("%d, of which %d expire on load", *r.Keys, r.Expired))
	}
	row(w, "oldest server", r.OldestServer)
	row(w, "needs modules", human.List(r.Modules))
	row(w, "wrote", human.List(r.Files))
	row(w, "old data is in", r.KeptAside)
	for _, note := range r.Notes {
		fmt.Fprintln(w, note)
	}
}
