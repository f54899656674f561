//go:build e2e

package web

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	cmd := exec.Command(rig.Need(t, "promtool"), args...)
	cmd.Dir = rig.Root()
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func TestE2ERules(t *testing.T) {
	promtool(t, "", "check", "rules", rulesFile)
	promtool(t, "", "test", "rules", "deploy/prometheus/rules_test.yaml")
}

func TestE2EMetricsFollowConventions(t *testing.T) {
	promtool(t, fullScrape(t), "check", "metrics")
}

// The dashboard's queries are written as recording rules, so that promtool can parse them.
func TestE2EDashboardQueries(t *testing.T) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	rig.Must(t, json.Unmarshal([]byte(readProject(t, dashboardFile)), &dashboard))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: query_%d_%d, expr: %q}\n", i, j, target.Expr)
		}
	}
	wantAll(t, rules, "query_0_0")
	promtool(t, "", "check", "rules", rig.WriteFile(t, filepath.Join(t.TempDir(), "rules.yaml"), []byte(rules)))
}
