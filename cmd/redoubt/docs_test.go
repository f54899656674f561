package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func TestPromisesNameRealTests(t *testing.T) {
	var code strings.Builder
	rig.Must(t, filepath.WalkDir(rig.Root(), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			code.Write(rig.ReadFile(t, path))
		}
		return err
	}))
	guarantees := string(rig.ReadFile(t, filepath.Join(rig.Root(), "docs/guarantees.md")))
	for _, name := range regexp.MustCompile(`Test[A-Z]\w+`).FindAllString(guarantees, -1) {
		if !strings.Contains(code.String(), "func "+name+"(") {
			t.Errorf("there is no %s", name)
		}
	}
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	top, _ := filepath.Glob(filepath.Join(rig.Root(), "*.md"))
	pages, _ := filepath.Glob(filepath.Join(rig.Root(), "docs/*.md"))
	localLink := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	for _, page := range append(top, pages...) {
		for _, link := range localLink.FindAllStringSubmatch(string(rig.ReadFile(t, page)), -1) {
			file, anchor := link[1], link[2]
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			anchorFound := anchor == "" || hasHeadingWithAnchor(target, anchor)
			if !exists(target) || !anchorFound {
				t.Errorf("%s: %s leads nowhere", filepath.Base(page), link[0])
			}
		}
	}
}

// hasHeadingWithAnchor spells the whole page as anchors are spelled, and looks for the heading.
func hasHeadingWithAnchor(page, anchor string) bool {
	raw, _ := os.ReadFile(page)
	text := strings.ToLower(string(raw))
	text = regexp.MustCompile("[`:,.'?]").ReplaceAllString(text, "")
	text = strings.ReplaceAll(text, " ", "-")
	return strings.Contains(text, "#-"+anchor+"\n")
}
