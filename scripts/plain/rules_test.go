package main

import (
	"go/parser"
	"go/token"
	"testing"

	"redoubt/internal/rig"
)

func TestRules(t *testing.T) {
	for statement, want := range map[string]int{
		"if err := f(); err != nil {}":              0,
		"if v, ok := m[k]; ok {}":                   0,
		"switch n := f(); { case n > 0: }":          0,
		"_ = errors.Join(err, file.Close())":        0,
		"_ = cmp.Or(context.Cause(ctx), err)":       0,
		"if m.Describe(c); m.Keys == nil {}":        1,
		"if m.Keys = f(); m.Keys == nil {}":         1,
		"if n, err = f(); err != nil {}":            1,
		"if n := f(); other {}":                     1,
		"switch n := f(); { case other: }":          1,
		"_ = errors.Join(write(), file.Close())":    1,
		"_ = cmp.Or(err, file.Close())":             1,
		"_ = errors.Join(disk.MakeDir(d), list(d))": 2,
	} {
		file, err := parser.ParseFile(token.NewFileSet(), "", "package p\nfunc f() {\n"+statement+"\n}", 0)
		rig.Must(t, err)
		if got := check(file); len(got) != want {
			t.Errorf("%s: got %v, want %d problems", statement, got, want)
		}
	}
}
