package main

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// chartSchema is the part of JSON Schema that names the chart's values.
type chartSchema struct {
	Ref         string                 `json:"$ref"`
	Type        chartTypes             `json:"type"`
	Enum        []json.RawMessage      `json:"enum"`
	Items       *chartSchema           `json:"items"`
	Properties  map[string]chartSchema `json:"properties"`
	Definitions map[string]chartSchema `json:"definitions"`
}

// chartTypes is written as one word, or as a list of words.
type chartTypes []string

func (c *chartTypes) UnmarshalJSON(text []byte) error {
	if text[0] == '[' {
		return json.Unmarshal(text, (*[]string)(c))
	}
	*c = chartTypes{""}
	return json.Unmarshal(text, &(*c)[0])
}

func findChartValues(t *testing.T, names *nameSet) {
	var root chartSchema
	text := rig.ReadFile(t, filepath.Join(rig.Root(), "helm/redoubt/values.schema.json"))
	rig.Must(t, json.Unmarshal(text, &root))
	var walk func(path string, schema chartSchema)
	walk = func(path string, schema chartSchema) {
		if schema.Ref != "" {
			schema = root.Definitions[strings.TrimPrefix(schema.Ref, "#/definitions/")]
		}
		if len(schema.Type) == 0 && len(schema.Enum) == 0 {
			t.Errorf("the chart's schema gives %s no type and no enum", path)
		}
		for _, kind := range schema.Type {
			names.add("%s %s", path, kind)
		}
		for _, value := range schema.Enum {
			names.add("%s = %s", path, value)
		}
		if schema.Items != nil {
			walk(path+"[]", *schema.Items)
		}
		for key, property := range schema.Properties {
			walk(path+"."+key, property)
		}
	}
	for key, property := range root.Properties {
		walk(key, property)
	}
}
