package main

import (
	"go/types"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func TestReleasedProgramCompiles(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs the compiler")
	}
	program := compilePackages(t, "./testdata/released/program")[0]
	for _, path := range program.Imports {
		if strings.Contains(path, "/internal/") {
			t.Errorf("the program imports %s, which a program outside this module cannot", path)
		}
	}
	// The go command reuses a test's result until a file that the test read changes.
	loadModuleSource(t)
	for _, file := range program.GoFiles {
		rig.ReadFile(t, releasedPath("program/"+file))
	}
}

// findGoNames spells each name as a caller would, so it does not matter where a
// type is declared. The program in testdata/released holds the signatures.
func findGoNames(t *testing.T, names *nameSet) {
	for path, p := range loadModuleSource(t).packages {
		importable := p.Name() != "main" && !strings.Contains(path, "/internal/")
		if !importable {
			continue
		}
		for _, object := range exportedObjects(p) {
			name := strings.TrimPrefix(path, "redoubt/") + "." + object.Name()
			switch object := object.(type) {
			case *types.Const:
				names.add("%s const %s", name, object.Val().ExactString())
			case *types.Var:
				names.add("%s var", name)
			case *types.Func:
				names.add("%s func", name)
			case *types.TypeName:
				names.add("%s type", name)
				addGoMethods(names, name, object.Type())
				addGoFields(names, name, object.Type(), nil)
			}
		}
	}
}

func addGoMethods(names *nameSet, name string, typ types.Type) {
	if !types.IsInterface(typ) {
		typ = types.NewPointer(typ)
	}
	for method := range types.NewMethodSet(typ).Methods() {
		if method.Obj().Exported() {
			names.add("%s.%s method", name, method.Obj().Name())
		}
	}
}

// addGoFields lists a struct's own fields, which a literal can set, as "field".
// Promoted fields and the fields of fields are "reachable": a caller can select
// them, even where their type is internal. Outer holds the structs on the way here.
func addGoFields(names *nameSet, name string, typ types.Type, outer []*types.Struct) {
	fields, isStruct := typ.Underlying().(*types.Struct)
	if !isStruct || slices.Contains(outer, fields) {
		return
	}
	isOwn := len(outer) == 0
	outer = append(slices.Clone(outer), fields)
	for field := range fields.Fields() {
		inner := innermostType(field.Type())
		if field.Embedded() {
			addGoFields(names, name, inner, outer)
		}
		if !field.Exported() {
			continue
		}
		selector := name + "." + field.Name()
		if isOwn {
			names.add("%s field", selector)
			names.imply("%s reachable", selector)
		} else {
			names.add("%s reachable", selector)
		}
		if !isForeignType(inner) {
			addGoFields(names, selector, inner, outer)
		}
	}
}

// innermostType looks through pointers, slices, arrays and maps.
func innermostType(typ types.Type) types.Type {
	for {
		container, isContainer := typ.Underlying().(interface{ Elem() types.Type })
		if !isContainer {
			return types.Unalias(typ)
		}
		typ = container.Elem()
	}
}

func isForeignType(typ types.Type) bool {
	named, isNamed := typ.(*types.Named)
	return isNamed && named.Obj().Pkg() != nil && !inThisModule(named.Obj().Pkg().Path())
}
