package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"redoubt/agent"
	"redoubt/internal/redis/load"
)

func addIntoFlags(f *pflag.FlagSet, o *agent.RestoreOptions) {
	f.StringVar(&o.Into, "into", "", "a running server or cluster, by a `URL` like that of --redis")
	f.StringArrayVar(&o.Load.Match, "match", nil, "with --into, only the keys that match this `GLOB`; repeatable")
	f.StringArrayVar(&o.Load.Exclude, "exclude", nil, "with --into, leave out the keys that match this `GLOB`; repeatable")
	f.StringVar(&o.Load.Prefix, "prefix", "", "with --into, put this `TEXT` before each key")
	f.BoolVar(&o.Load.Replace, "replace", false, "with --into, overwrite the keys that exist")
	f.Var(parsedFlag[*bool]{&o.Load.Functions, "yes|no", parseYesNo}, "functions",
		"with --into, load the function libraries (default: only if all keys go, unchanged)")
	parseDBs := func(text string) (map[int]int, error) { return addDatabases(o.Load.DBs, text) }
	f.Var(parsedFlag[map[int]int]{&o.Load.DBs, "N[:TO]", parseDBs}, "db",
		"with --into, only this database, and into that one; repeatable")
}

// addDatabases adds a list such as "1,3:0" to all, which maps each database of the
// backup to the database that it is restored into.
func addDatabases(all map[int]int, text string) (map[int]int, error) {
	if all == nil {
		all = map[int]int{}
	}
	for item := range strings.SplitSeq(text, ",") {
		fromText, toText, _ := strings.Cut(item, ":")
		from, fromErr := strconv.ParseUint(fromText, 10, 31)
		to, toErr := strconv.ParseUint(cmp.Or(toText, fromText), 10, 31)
		areNumbers := fromErr == nil && toErr == nil
		_, twice := all[int(from)]
		if !areNumbers || twice {
			return nil, errors.New("give each database once, as 3, or as 3:0 to restore it into database 0")
		}
		all[int(from)] = int(to)
	}
	return all, nil
}

func printInto(w io.Writer, r *load.Result, dryRun bool) {
	destination := r.Server
	if r.Cluster {
		destination += ", a cluster"
	}
	printRow(w, "into", destination)
	restored := "restored"
	if dryRun {
		restored = "to restore"
	}
	printRow(w, "keys", fmt.Sprintf("%d %s, %d existing and kept, %d expired, %d failed",
		r.Restored, restored, r.Existing, r.Expired, r.Failed))
	if r.Functions > 0 {
		printRow(w, "functions", fmt.Sprintf("%d libraries", r.Functions))
	}
	if !dryRun {
		printRow(w, "persistence", r.Persistence)
	}
	for _, f := range r.Failures {
		fmt.Fprintf(w, "  failed\tdb %d, %q: %s\n", f.DB, f.Key, collapseSpaces(f.Reason))
	}
	if more := r.Failed - int64(len(r.Failures)); more > 0 {
		printRow(w, "failed", fmt.Sprintf("and %d more", more))
	}
	if r.Existing > 0 {
		fmt.Fprintln(w, "--replace overwrites the keys that exist.")
	}
}
