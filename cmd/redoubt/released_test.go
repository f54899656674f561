package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

var addReleased = flag.Bool("add-released", false, "add today's new names to testdata/released/added.txt")

// frozenFiles holds the SHA-256 of each file in testdata/released that belongs to
// a release. Such a file never changes, so an entry here never changes either.
var frozenFiles = map[string]string{
	"e10ff3b.txt":          "b4ea9a6f31a2746ccf3e3bb36263f58dca487ef81794fba46321e306c49d08f2",
	"program/agent.go":     "89c24fa381b32f68a2ed374fa51c71dd6f8c2f844044d8bf98973992bb4af4cd",
	"program/main.go":      "8fb9e8496cd6d161c6b3bf6c0b7528e590fced6542698b7ead0a960605456194",
	"program/pins.go":      "b9bcc95ee2f62185fbbc800ce4f8fe0e7a6c09ce68cd6d6e61acda3c7e68adb7",
	"program/retention.go": "04a71a49da342582107cdfd97a9633a1074cb44c96b66ac6ab70562cbe7a2722",
	"program/transport.go": "0e505a7ced18a9124d8a47144f980cbb90f753decaeed2f4de3f9469c5023a5d",
	"program/verify.go":    "e628c0b7173e89fa7fa3294003f23a1916b2271b9965fd6b0fae19b1e48ac8af",
}

// addedFile lists the names that are newer than the last release.
const addedFile = "added.txt"

// nameFinders work out today's names. The key is the first word of their lines.
var nameFinders = map[string]func(*testing.T, *nameSet){
	"chart":   findChartValues,
	"command": findCommands,
	"env":     findVariables,
	"exit":    findExitCodes,
	"flag":    findFlags,
	"go":      findGoNames,
	"hook":    findHookVariables,
	"http":    findRoutes,
	"json":    findJSONFields,
	"metric":  findMetrics,
	"yaml":    findYAMLKeys,
}

// nameSet compares the listed names of one kind with those that work today.
type nameSet struct {
	listed, found, implied map[string]bool
}

// add records a name that works today, and so must be listed.
func (s *nameSet) add(format string, args ...any) {
	s.found[fmt.Sprintf(format, args...)] = true
}

// imply records a name that works today because a wider one does. It needs no
// line of its own, but it satisfies a line from a time when the name was narrower.
func (s *nameSet) imply(format string, args ...any) {
	s.implied[fmt.Sprintf(format, args...)] = true
}

// gone returns the listed names that no longer work.
func (s *nameSet) gone() []string {
	names := slices.Sorted(maps.Keys(s.listed))
	return slices.DeleteFunc(names, func(name string) bool { return s.found[name] || s.implied[name] })
}

// unlisted returns today's names that no list has.
func (s *nameSet) unlisted() []string {
	names := slices.Sorted(maps.Keys(s.found))
	return slices.DeleteFunc(names, func(name string) bool { return s.listed[name] })
}

func TestReleasedNamesStillWork(t *testing.T) {
	if testing.Short() {
		t.Skip("it compiles and type-checks the whole module")
	}
	listed := readNameLists(t)
	for _, kind := range slices.Sorted(maps.Keys(nameFinders)) {
		t.Run(kind, func(t *testing.T) {
			names := &nameSet{listed: listed[kind], found: map[string]bool{}, implied: map[string]bool{}}
			nameFinders[kind](t, names)
			if gone := names.gone(); len(gone) > 0 {
				t.Errorf("these names are listed in testdata/released, but are gone or have changed; bring them back:\n%s", nameLines(kind, gone))
			}
			unlisted := names.unlisted()
			if len(unlisted) == 0 {
				return
			}
			if *addReleased {
				addNameLines(t, nameLines(kind, unlisted))
				return
			}
			t.Errorf("these names are new, and must work for ever once released:\n%s"+
				"If you mean to publish them, run: go test ./cmd/redoubt -run TestReleasedNames -add-released", nameLines(kind, unlisted))
		})
	}
}

func TestReleasedFilesNeverChange(t *testing.T) {
	for name, want := range frozenFiles {
		sum := sha256.Sum256(rig.ReadFile(t, releasedPath(name)))
		if got := fmt.Sprintf("%x", sum); got != want {
			t.Errorf("testdata/released/%s records a release, so undo the change to it; its SHA-256 is now %s", name, got)
		}
	}
}

func releasedPath(name string) string {
	return filepath.Join(rig.Root(), "testdata", "released", name)
}

// readNameLists returns the names in all lists, by kind.
func readNameLists(t *testing.T) map[string]map[string]bool {
	listed := map[string]map[string]bool{}
	for kind := range nameFinders {
		listed[kind] = map[string]bool{}
	}
	paths, err := filepath.Glob(releasedPath("*.txt"))
	rig.Must(t, err)
	for _, path := range paths {
		file := filepath.Base(path)
		_, frozen := frozenFiles[file]
		if !frozen && file != addedFile {
			t.Errorf("%s is the list of a release, so put its SHA-256 in frozenFiles", path)
		}
		lines := readNameLines(t, path)
		if !slices.IsSorted(lines) {
			t.Errorf("%s is not sorted; sort it with LC_ALL=C", path)
		}
		for _, line := range lines {
			kind, name, _ := strings.Cut(strings.TrimSpace(line), " ")
			if listed[kind] == nil {
				t.Fatalf("%s: nothing checks the line %q", path, line)
			}
			listed[kind][name] = true
		}
	}
	return listed
}

func readNameLines(t *testing.T, path string) []string {
	text := string(rig.ReadFile(t, path))
	return slices.Collect(strings.Lines(text))
}

// nameLines writes names as the lists hold them.
func nameLines(kind string, names []string) string {
	var text strings.Builder
	for _, name := range names {
		fmt.Fprintln(&text, kind, name)
	}
	return text.String()
}

// addNameLines merges lines into the list of added names. It never removes one.
func addNameLines(t *testing.T, text string) {
	path := releasedPath(addedFile)
	lines := readNameLines(t, path)
	lines = slices.AppendSeq(lines, strings.Lines(text))
	slices.Sort(lines)
	rig.WriteFile(t, path, []byte(strings.Join(lines, "")))
}
