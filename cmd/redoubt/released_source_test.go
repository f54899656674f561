package main

import (
	"bytes"
	"encoding/json"
	"go/importer"
	"go/scanner"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// builtPackage is what `go list` says about a package.
type builtPackage struct {
	ImportPath, Dir, Export string
	GoFiles, Imports        []string
}

// compilePackages compiles packages without linking them. It follows the test's
// own use of the race detector, so that the build cache already has the results.
func compilePackages(t *testing.T, args ...string) []builtPackage {
	list := []string{"list", "-export", "-buildvcs=false", "-json=ImportPath,Dir,Export,GoFiles,Imports"}
	info, known := debug.ReadBuildInfo()
	if known && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		list = append(list, "-race")
	}
	var stderr bytes.Buffer
	cmd := exec.Command("go", slices.Concat(list, args)...)
	cmd.Dir = rig.Root()
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s does not compile: %v\n%s", args[len(args)-1], err, &stderr)
	}
	var packages []builtPackage
	decoder := json.NewDecoder(bytes.NewReader(output))
	for decoder.More() {
		var p builtPackage
		rig.Must(t, decoder.Decode(&p))
		packages = append(packages, p)
	}
	return packages
}

// moduleSource is what the compiler knows of this module's packages. Both maps
// are keyed by import path.
type moduleSource struct {
	packages map[string]*types.Package
	// literals are the strings in each package's code.
	literals map[string][]string
}

// loadedSource saves the finders, which run in turn, from loading it again.
var loadedSource *moduleSource

func loadModuleSource(t *testing.T) *moduleSource {
	if loadedSource != nil {
		return loadedSource
	}
	built := compilePackages(t, "-deps", "./agent", "./retention", "./transport", "./verify", "./cmd/redoubt")
	exportFiles := map[string]string{}
	for _, p := range built {
		exportFiles[p.ImportPath] = p.Export
	}
	loader := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exportFiles[path])
	})
	source := &moduleSource{packages: map[string]*types.Package{}, literals: map[string][]string{}}
	for _, p := range built {
		if !inThisModule(p.ImportPath) {
			continue
		}
		loaded, err := loader.Import(p.ImportPath)
		rig.Must(t, err)
		source.packages[p.ImportPath] = loaded
		for _, file := range p.GoFiles {
			code := rig.ReadFile(t, filepath.Join(p.Dir, file))
			source.literals[p.ImportPath] = append(source.literals[p.ImportPath], stringLiterals(code)...)
		}
	}
	loadedSource = source
	return source
}

func inThisModule(importPath string) bool { return strings.HasPrefix(importPath, "redoubt/") }

func stringLiterals(code []byte) []string {
	var literals []string
	var words scanner.Scanner
	words.Init(token.NewFileSet().AddFile("", -1, len(code)), code, nil, 0)
	for {
		_, kind, text := words.Scan()
		if kind == token.EOF {
			return literals
		}
		if kind == token.STRING {
			literal, _ := strconv.Unquote(text) // The compiler has accepted it.
			literals = append(literals, literal)
		}
	}
}

// exportedObjects returns what a package exports at its top level.
func exportedObjects(p *types.Package) []types.Object {
	var objects []types.Object
	for _, name := range p.Scope().Names() {
		if token.IsExported(name) {
			objects = append(objects, p.Scope().Lookup(name))
		}
	}
	return objects
}
