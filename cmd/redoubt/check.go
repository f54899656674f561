package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"redoubt/agent"
	"redoubt/internal/config"
	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
)

func (c *cli) checkCommand() *cobra.Command {
	var o agent.CheckOptions
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Validate and describe a dump, an AOF or a backup file",
		Long: `Walk a file, or an AOF's directory, from end to end and give a verdict: valid,
damaged, truncated, or too-new (a format that this version cannot walk, with no sign
of damage). It exits 1 for damaged and truncated.

--fix cuts an AOF, and keeps the original beside it. Stop the server first.`,
		Example: `  redoubt check /var/lib/redis/dump.rdb
  redoubt check --deep --passphrase-file pass.txt redis-20261221T090000Z-3f9a.rdb.gpg
  redoubt check --fix /var/lib/redis/appendonlydir
  redoubt check --fix --before-flush /var/lib/redis/appendonlydir`,
		Args:        oneArgument("one file, or an AOF's directory"),
		Annotations: showGroups(config.Encryption),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, args []string) error {
			if o.BeforeFlush && !o.At.IsZero() {
				return usage.Errorf("give --at or --before-flush, not both")
			}
			result, err := a.Check(cmd.Context(), args[0], o)
			return show(c, result, err, func(w io.Writer, r *agent.CheckResult) { printCheck(w, r, args[0], o) })
		}),
	}
	f := cmd.Flags()
	f.BoolVar(&o.Deep, "deep", false, "also look inside listpacks, ziplists and compressed strings")
	f.BoolVar(&o.Fix, "fix", false, "trim an AOF's cut tail, or make the cut that --at or --before-flush choose")
	f.BoolVar(&o.Force, "force", false, "with --fix, also discard all that follows damage")
	f.Var(timeFlag(&o.At), "at", "cut an AOF with timestamps after this second")
	f.BoolVar(&o.BeforeFlush, "before-flush", false, "cut an AOF before its last FLUSHALL or FLUSHDB")
	return cmd
}

func printCheck(w io.Writer, r *agent.CheckResult, file string, o agent.CheckOptions) {
	if r.Fixed {
		fmt.Fprintf(w, "%s: fixed; it was %s\n", file, r.Verdict)
	} else {
		fmt.Fprintf(w, "%s: %s\n", file, r.Verdict)
	}
	printRow(w, "problem", r.Problem)
	if !o.At.IsZero() {
		printRow(w, "asked for", zonedTimeText(o.At))
	}
	printAOF(w, r)
	if !r.Fixed {
		printDump(w, r)
	}
}

func printAOF(w io.Writer, r *agent.CheckResult) {
	if r.Kind != catalog.KindAOF {
		return
	}
	printRow(w, "files", human.List(r.Files))
	printRow(w, "commands", fmt.Sprintf("%d, with %d flushes, in %s", r.Commands, r.Flushes, human.Size(r.Size)))
	if !r.LastStamp.IsZero() {
		printRow(w, "last write", timeAndAgeText(r.LastStamp))
	}
	if r.Cut != nil {
		label := "--fix would cut"
		if r.Fixed {
			label = "cut"
		}
		printRow(w, label, fmt.Sprintf("%s at offset %d, losing %d bytes", r.Cut.File, r.Cut.Offset, r.Cut.Lost))
	}
	printRow(w, "originals kept", human.List(r.Kept))
}

var checksumTexts = map[rdb.Checksum]string{
	rdb.ChecksumOK:   "CRC64 is good",
	rdb.ChecksumBad:  "CRC64 is WRONG",
	rdb.ChecksumZero: "none: the writer did not compute one",
}

func printDump(w io.Writer, r *agent.CheckResult) {
	if r.Header == "" {
		return
	}
	if r.Kind == catalog.KindAOF {
		fmt.Fprintln(w, "It starts with a dump:")
	}
	printRow(w, "format", fmt.Sprintf("%s, %s; the oldest server to load it is %s", r.Header, human.Size(r.Size), r.OldestServer))
	printRow(w, "writer", strings.TrimSpace(r.Flavor+" "+r.Writer))
	printRow(w, "time", timeAndAgeText(r.Time))
	printRow(w, "checksum", checksumTexts[r.Checksum])
	if r.Trailing > 0 {
		printRow(w, "after the end", fmt.Sprintf("%d bytes, which servers ignore", r.Trailing))
	}
	printRow(w, "keys", fmt.Sprintf("%s; %d with an expiry, %d of them past it", keysAsDigits(r.Keys), r.Expiring, r.Expired))
	for _, db := range r.Databases {
		printRow(w, fmt.Sprintf("db %d", db.Index), fmt.Sprintf("%d: %s", db.Keys, typeCountsText(db.Types)))
	}
	printRow(w, "modules", human.List(r.Modules))
	if r.Functions > 0 {
		printRow(w, "functions", fmt.Sprintf("%d libraries", r.Functions))
	}
	if len(r.Largest) > 0 {
		fmt.Fprintln(w, "Largest keys:")
	}
	for _, k := range r.Largest {
		fmt.Fprintf(w, "  %s\t%s\tdb %d\t%q\n", human.Size(k.Bytes), k.Type, k.DB, k.Key)
	}
}

// typeCountsText lists how many keys each type has, such as "hash 20, string 3".
func typeCountsText(counts map[rdb.Type]int64) string {
	var texts []string
	for _, t := range slices.Sorted(maps.Keys(counts)) {
		texts = append(texts, fmt.Sprintf("%s %d", t, counts[t]))
	}
	return human.List(texts)
}
