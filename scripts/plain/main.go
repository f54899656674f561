// Command plain lists the statements that hide a step. It reads every Go file below
// the directories that it is given, and exits 1 if it finds any.
package main

import (
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

func main() {
	found := 0
	for _, root := range os.Args[1:] {
		n, err := checkTree(root)
		if err != nil {
			fmt.Fprintln(os.Stderr, "plain:", err)
			os.Exit(2)
		}
		found += n
	}
	if found > 0 {
		os.Exit(1)
	}
}

// checkTree prints the problems below root, and counts them.
func checkTree(root string) (found int, err error) {
	files := token.NewFileSet()
	err = filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for _, p := range check(file) {
			fmt.Printf("%s: %s\n", files.Position(p.at), p.text)
			found++
		}
		return nil
	})
	return found, err
}
