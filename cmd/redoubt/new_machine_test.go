package main

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/rig"
)

func TestNewMachineKeepsTheOldOnesHistory(t *testing.T) {
	rig.Slow(t)
	old := newOperator(t)
	old.sampleOnly()
	far := old.path("far")
	old.configure("target: file://%s\nkeep-daily: 365d\nkeep-monthly: 12mo", far)
	for age := 200; age > 0; age -= 45 {
		old.backup("--time", fmt.Sprintf("%dd ago", age))
	}
	dailies := func() int {
		files, _ := filepath.Glob(filepath.Join(far, "redis/daily/*.json"))
		return len(files)
	}

	u := machine(t)
	u.sampleOnly()
	u.setenv("REDOUBT_TARGET=file://" + far)
	u.ok("backup").says("keep-daily: 365d, keep-monthly: 372d", "to shorten the retention on purpose")
	u.ok("prune", "--dry-run").says("within keep-daily (365d, as earlier backups record)")
	u.ok("prune")
	equal(t, "daily backups", dailies(), 6)

	u.ok("prune", "--keep-daily", "70d")
	equal(t, "daily backups after shortening", dailies(), 3)
	for name, content := range tree(t, far) {
		if strings.HasSuffix(name, ".json") && strings.Contains(content, far) {
			t.Errorf("%s names the target", name)
		}
	}
}

// rewriteManifests changes the manifests of a store's backups and segments.
func rewriteManifests(t *testing.T, dir string, change func(fields map[string]any)) {
	files, _ := filepath.Glob(filepath.Join(dir, "redis/*/*.json"))
	for _, file := range files {
		var fields map[string]any
		rig.Must(t, json.Unmarshal(rig.ReadFile(t, file), &fields))
		change(fields)
		raw, err := json.Marshal(fields)
		rig.Must(t, err)
		rig.WriteFile(t, file, raw)
	}
}

func TestNewMachineKeepsTheOldOnesJournal(t *testing.T) {
	old := newOperator(t)
	far := old.path("far")
	r := old.redis()
	d := old.startFollowing("--keep-journal", "30d")
	old.writeAndAwaitJournal(r, far)
	stop(t, d)
	old.backup("--target", "file://"+far, "--keep-journal", "30d", "--time", "5d ago")
	longAgo := time.Now().Add(-10 * 24 * time.Hour)
	rewriteManifests(t, far, func(fields map[string]any) {
		if summary, isSegment := fields["journal"].(map[string]any); isSegment {
			summary["first"] = longAgo
			summary["last"] = longAgo
		}
	})

	u := machine(t)
	u.setenv("REDOUBT_TARGET=file://" + far)
	removals := func(args ...string) (n int) {
		result := decode[agent.PruneResult](u.ok(append([]string{"prune", "--dry-run", "--json"}, args...)...))
		for _, decision := range result.Decisions {
			if !decision.Keep {
				n++
			}
		}
		return n
	}
	equal(t, "removals with the record", removals(), 0)
	equal(t, "removals on purpose", removals("--keep-journal", "48h"), len(segmentsIn(far)))

	rewriteManifests(t, far, func(fields map[string]any) { delete(fields, "retention") })
	equal(t, "removals with no record", removals(), 0)
	u.ok("prune").says("Set keep-journal")
}
