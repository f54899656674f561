package main

import (
	"encoding/json"
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// jsonShape describes what a JSON value can be.
type jsonShape struct {
	kind string
	// optional marks a field that may be left out.
	optional bool
	nullable bool
	// words are the constants of a string's type, in quotes.
	words []string
	// fields is nil for a map, and for a struct within itself.
	fields map[string]*jsonShape
	// element describes the items of an array, or the values of a map.
	element *jsonShape
}

// shapeOfType follows the rules of encoding/json. Outer holds the structs on the
// way here.
func shapeOfType(typ types.Type, outer []*types.Struct) *jsonShape {
	methods := types.NewMethodSet(types.NewPointer(typ))
	if methods.Lookup(nil, "MarshalText") != nil {
		return &jsonShape{kind: "string"}
	}
	if methods.Lookup(nil, "MarshalJSON") != nil {
		return &jsonShape{kind: "custom"}
	}
	switch underlying := typ.Underlying().(type) {
	case *types.Pointer:
		shape := shapeOfType(underlying.Elem(), outer)
		shape.nullable = true
		return shape
	case *types.Slice:
		return &jsonShape{kind: "array", element: shapeOfType(underlying.Elem(), outer)}
	case *types.Array:
		return &jsonShape{kind: "array", element: shapeOfType(underlying.Elem(), outer)}
	case *types.Map:
		return &jsonShape{kind: "object", element: shapeOfType(underlying.Elem(), outer)}
	case *types.Struct:
		return shapeOfStruct(underlying, outer)
	case *types.Basic:
		return &jsonShape{kind: basicJSONKind(underlying), words: stringConstants(typ)}
	default:
		return &jsonShape{kind: "custom"}
	}
}

func shapeOfStruct(fields *types.Struct, outer []*types.Struct) *jsonShape {
	shape := &jsonShape{kind: "object"}
	if slices.Contains(outer, fields) {
		return shape
	}
	outer = append(slices.Clone(outer), fields)
	shape.fields = map[string]*jsonShape{}
	for i := range fields.NumFields() {
		field := fields.Field(i)
		tag := reflect.StructTag(fields.Tag(i)).Get("json")
		visible := field.Exported() || field.Embedded()
		if !visible || tag == "-" {
			continue
		}
		inner := shapeOfType(field.Type(), outer)
		words := strings.Split(tag, ",")
		key, options := words[0], words[1:]
		if key == "" && field.Embedded() {
			shape.promote(inner)
			continue
		}
		if key == "" {
			key = field.Name()
		}
		if slices.Contains(options, "string") {
			inner.kind = "string"
		}
		if slices.Contains(options, "omitempty") || slices.Contains(options, "omitzero") {
			inner.optional = true
			inner.nullable = false
		}
		shape.fields[key] = inner
	}
	return shape
}

// promote takes over the fields of an embedded struct. A nil pointer has none.
func (s *jsonShape) promote(embedded *jsonShape) {
	for key, field := range embedded.fields {
		if s.fields[key] == nil {
			field.optional = field.optional || embedded.nullable
			s.fields[key] = field
		}
	}
}

func basicJSONKind(basic *types.Basic) string {
	switch {
	case basic.Info()&types.IsBoolean != 0:
		return "boolean"
	case basic.Info()&types.IsString != 0:
		return "string"
	case basic.Info()&types.IsInteger != 0:
		return "integer"
	default:
		return "number"
	}
}

// stringConstants returns the values that a string type's own package exports.
func stringConstants(typ types.Type) []string {
	named, isNamed := types.Unalias(typ).(*types.Named)
	if !isNamed || named.Underlying() != types.Typ[types.String] {
		return nil
	}
	var words []string
	for _, object := range exportedObjects(named.Obj().Pkg()) {
		constant, isConstant := object.(*types.Const)
		if isConstant && types.Identical(constant.Type(), named) {
			words = append(words, constant.Val().ExactString())
		}
	}
	return words
}

// shapeOfValue describes a value that was decoded with json.Number.
func shapeOfValue(value any) *jsonShape {
	switch value := value.(type) {
	case bool:
		return &jsonShape{kind: "boolean"}
	case string:
		return &jsonShape{kind: "string"}
	case json.Number:
		if strings.ContainsAny(value.String(), ".eE") {
			return &jsonShape{kind: "number"}
		}
		return &jsonShape{kind: "integer"}
	case []any:
		shape := &jsonShape{kind: "array"}
		if len(value) > 0 {
			shape.element = shapeOfValue(value[0])
		}
		return shape
	case map[string]any:
		shape := &jsonShape{kind: "object", fields: map[string]*jsonShape{}}
		for key, field := range value {
			shape.fields[key] = shapeOfValue(field)
		}
		return shape
	default:
		return &jsonShape{kind: "null"}
	}
}

func (s *jsonShape) hasFields(keys []string) bool {
	return !slices.ContainsFunc(keys, func(key string) bool { return s.fields[key] == nil })
}

// record adds a line for the value at path, and for everything inside it.
func (s *jsonShape) record(names *nameSet, path string) {
	switch {
	case s.optional:
		names.add("%s %s or absent", path, s.kind)
	case s.nullable:
		names.add("%s %s or null", path, s.kind)
	default:
		names.add("%s %s", path, s.kind)
		names.imply("%s %s or absent", path, s.kind)
		names.imply("%s %s or null", path, s.kind)
	}
	for _, word := range s.words {
		names.add("%s = %s", path, word)
	}
	for key, field := range s.fields {
		field.record(names, path+"."+key)
	}
	if s.element != nil {
		s.element.record(names, path+"[]")
	}
}

// compare fails the test wherever a real value does not have this shape.
func (s *jsonShape) compare(t *testing.T, path string, value any) {
	kind := shapeOfValue(value).kind
	mayBeNull := s.nullable || s.element != nil
	fits := kind == s.kind || kind == "integer" && s.kind == "number" || kind == "null" && mayBeNull
	if !fits {
		t.Errorf("json %s should be %s, but the program wrote %s", path, s.kind, kind)
		return
	}
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			s.element.compare(t, path+"[]", item)
		}
	case map[string]any:
		s.compareFields(t, path, value)
	}
}

func (s *jsonShape) compareFields(t *testing.T, path string, object map[string]any) {
	for key, field := range s.fields {
		_, present := object[key]
		if !present && !field.optional {
			t.Errorf("json %s.%s is missing from what the program wrote", path, key)
		}
	}
	for key, value := range object {
		switch {
		case s.element != nil:
			s.element.compare(t, path+"[]", value)
		case s.fields[key] != nil:
			s.fields[key].compare(t, path+"."+key, value)
		case s.fields != nil:
			t.Errorf("json %s.%s was written by the program, but is not in the type that documentShapes names", path, key)
		}
	}
}
