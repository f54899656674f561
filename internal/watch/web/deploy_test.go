package web

import (
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"redoubt/internal/rig"
)

const (
	rulesFile     = "deploy/prometheus/rules.yaml"
	dashboardFile = "deploy/grafana/redoubt.json"
	docsFile      = "docs/monitoring.md"
)

func readProject(t *testing.T, file string) string {
	t.Helper()
	return string(rig.ReadFile(t, filepath.Join(rig.Root(), file)))
}

func TestFilesAgreeWithWhatIsServed(t *testing.T) {
	metric := regexp.MustCompile(`redoubt_\w+`)
	served := metric.FindAllString(fullScrape(t), -1)
	for _, file := range []string{rulesFile, dashboardFile, docsFile} {
		named := metric.FindAllString(readProject(t, file), -1)
		if len(named) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, name := range named {
			if !slices.Contains(served, name) {
				t.Errorf("%s names %s, which is not served", file, name)
			}
		}
	}
	rules := regexp.MustCompile(`Redoubt\w+`).FindAllString(readProject(t, rulesFile), -1)
	for _, name := range slices.Concat(slices.Compact(served), rules) {
		wantAll(t, readProject(t, docsFile), "`"+name+"`")
	}
}
