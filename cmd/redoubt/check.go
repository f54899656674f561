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
		Annotations: uses(config.Encryption),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, args []string) error {
			if o.BeforeFlush && !o.At.IsZero() {
				return usage.Errorf("give --at or --before-flush, not both")
			}
			result, err := a.Check(cmd.Context(), args[0], o)
			return show(c, result, err, func(w io.Writer, r *agent.CheckResult) {
				if r.Fixed {
					fmt.Fprintf(w, "%s: fixed; it was %s\n", args[0], r.Verdict)
				} else {
					fmt.Fprintf(w, "%s: %s\n", args[0], r.Verdict)
				}
				row(w, "problem", r.Problem)
				if !o.At.IsZero() {
					row(w, "asked for", echoTime(o.At))
				}
				if printAOF(w, r); !r.Fixed {
					printDump(w, r)
				}
			})
		}),
	}
	f := cmd.Flags()
	f.BoolVar(&o.Deep, "deep", false, "also look inside listpacks, ziplists and compressed strings")
	f.BoolVar(&o.Fix, "fix", false, "trim an AOF's cut tail, or make the cut that --at or --before-flush choose")
	f.BoolVar(&o.Force, "force", false, "with --fix, also discard all that follows damage")
	f.Var(timeValue(&o.At), "at", "cut an AOF with timestamps after this second")
	f.BoolVar(&o.BeforeFlush, "before-flush", false, "cut an AOF before its last FLUSHALL or FLUSHDB")
	return cmd
}

func printAOF(w io.Writer, r *agent.CheckResult) {
	if r.Kind != catalog.KindAOF {
		return
	}
	row(w, "files", human.List(r.Files))
	row(w, "commands", fmt.Sprintf("%d, with %d flushes, in %s", r.Commands, r.Flushes, human.Size(r.Size)))
	if !r.LastStamp.IsZero() {
		row(w, "last write", timeText(r.LastStamp))
	}
	if r.Cut != nil {
		label := map[bool]string{true: "cut", false: "--fix would cut"}[r.Fixed]
		row(w, label, fmt.Sprintf("%s at offset %d, losing %d bytes", r.Cut.File, r.Cut.Offset, r.Cut.Lost))
	}
	row(w, "originals kept", human.List(r.Kept))
}

func printDump(w io.Writer, r *agent.CheckResult) {
	if r.Header == "" {
		return
	}
	if r.Kind == catalog.KindAOF {
		fmt.Fprintln(w, "It starts with a dump:")
	}
	row(w, "format", fmt.Sprintf("%s, %s; the oldest server to load it is %s", r.Header, human.Size(r.Size), r.OldestServer))
	row(w, "writer", strings.TrimSpace(r.Flavor+" "+r.Writer))
	row(w, "time", timeText(r.Time))
	row(w, "checksum", map[rdb.Checksum]string{
		rdb.ChecksumOK:   "CRC64 is good",
		rdb.ChecksumBad:  "CRC64 is WRONG",
		rdb.ChecksumZero: "none: the writer did not compute one",
	}[r.Checksum])
	if r.Trailing > 0 {
		row(w, "after the end", fmt.Sprintf("%d bytes, which servers ignore", r.Trailing))
	}
	row(w, "keys", fmt.Sprintf("%s; %d with an expiry, %d of them past it", keysText(r.Keys), r.Expiring, r.Expired))
	for _, db := range r.Databases {
		var types []string
		for _, t := range slices.Sorted(maps.Keys(db.Types)) {
			types = append(types, fmt.Sprintf("%s %d", t, db.Types[t]))
		}
		row(w, fmt.Sprintf("db %d", db.Index), fmt.Sprintf("%d: %s", db.Keys, human.List(types)))
	}
	row(w, "modules", human.List(r.Modules))
	if r.Functions > 0 {
		row(w, "functions", fmt.Sprintf("%d libraries", r.Functions))
	}
	if len(r.Largest) > 0 {
		fmt.Fprintln(w, "Largest keys:")
	}
	for _, k := range r.Largest {
		fmt.Fprintf(w, "  %s\t%s\tdb %d\t%q\n", human.Size(k.Bytes), k.Type, k.DB, k.Key)
	}
}
