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
	for _, name := range regexp.MustCompile(`Test[A-Z]\w+`).FindAllString(string(rig.ReadFile(t, filepath.Join(rig.Root(), "docs/guarantees.md"))), -1) {
		if !strings.Contains(code.String(), "func "+name+"(") {
			t.Errorf("there is no %s", name)
		}
	}
}

func TestLinksInTheDocsLeadSomewhere(t *testing.T) {
	top, _ := filepath.Glob(filepath.Join(rig.Root(), "*.md"))
	pages, _ := filepath.Glob(filepath.Join(rig.Root(), "docs/*.md"))
	for _, page := range append(top, pages...) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(string(rig.ReadFile(t, page)), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			text, _ := os.ReadFile(target)
			headings := regexp.MustCompile("[`:,.'?]").ReplaceAllString(strings.ToLower(string(text)), "")
			if !exists(target) || link[2] != "" && !strings.Contains(strings.ReplaceAll(headings, " ", "-"), "#-"+link[2]+"\n") {
				t.Errorf("%s: %s leads nowhere", filepath.Base(page), link[0])
			}
		}
	}
}
