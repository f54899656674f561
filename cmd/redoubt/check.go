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
	"redoubt/internal/rdb"
)

func (c *cli) checkCommand() *cobra.Command {
	var deep bool
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Validate and describe a dump or a backup file",
		Long: `Walk a file from end to end and give a verdict: valid, damaged, truncated, or
too-new (a format that this version cannot walk, with no sign of damage).
It exits 1 for damaged and truncated.`,
		Example: `  redoubt check /var/lib/redis/dump.rdb
  redoubt check --deep --passphrase-file pass.txt redis-20261221T090000Z-3f9a.rdb.gpg`,
		Args:        cobra.ExactArgs(1),
		Annotations: uses(config.Encryption),
		RunE: c.withAgent(func(cmd *cobra.Command, a *agent.Agent, args []string) error {
			result, err := a.Check(cmd.Context(), args[0], deep)
			if err == nil && (result.Verdict == rdb.Damaged || result.Verdict == rdb.Truncated) {
				err = fmt.Errorf("%s is %s", args[0], result.Verdict)
			}
			return show(c, result, err, func(w io.Writer, r *agent.CheckResult) {
				fmt.Fprintf(w, "%s: %s\n", args[0], r.Verdict)
				printCheck(w, r)
			})
		}),
	}
	cmd.Flags().BoolVar(&deep, "deep", false, "also look inside listpacks, ziplists and compressed strings")
	return cmd
}

func printCheck(w io.Writer, r *agent.CheckResult) {
	row(w, "problem", r.Problem)
	if r.Header == "" {
		return
	}
	row(w, "format", fmt.Sprintf("%s, %s; loads in %s and later", r.Header, sizeText(r.Size), r.OldestServer))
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
		row(w, fmt.Sprintf("db %d", db.Index), fmt.Sprintf("%d: %s", db.Keys, joined(types)))
	}
	row(w, "modules", joined(r.Modules))
	if r.Functions > 0 {
		row(w, "functions", fmt.Sprintf("%d libraries", r.Functions))
	}
	if len(r.Largest) > 0 {
		fmt.Fprintln(w, "Largest keys:")
	}
	for _, k := range r.Largest {
		fmt.Fprintf(w, "  %s\t%s\tdb %d\t%q\n", sizeText(k.Bytes), k.Type, k.DB, k.Key)
	}
}
