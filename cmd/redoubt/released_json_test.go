package main

import (
	"encoding/json"
	"go/types"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// findJSONFields takes the fields from the types, since no run shows them all.
// Real documents then prove that these are the types that the program writes.
func findJSONFields(t *testing.T, names *nameSet) {
	shapes := documentShapes(t)
	for document, text := range sampleDocuments(t) {
		var value any
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		err := decoder.Decode(&value)
		if err != nil {
			t.Fatalf("%s: %v in:\n%s", document, err, text)
		}
		if shapes[document] == nil {
			shapes[document] = shapeOfValue(value)
		}
		shapes[document].compare(t, document+" $", value)
	}
	for document, shape := range shapes {
		shape.record(names, document+" $")
	}
}

// documentShapes reaches the type of each document without naming an internal
// package. Documents that are not here are small, and known from a sample alone.
func documentShapes(t *testing.T) map[string]*jsonShape {
	source := loadModuleSource(t)
	shapes := map[string]*jsonShape{}
	for command, typeName := range map[string]string{
		"backup": "BackupResult", "check": "CheckResult", "doctor": "DoctorResult", "drill": "DrillResult",
		"enable-aof": "EnableAOFResult", "list": "Listed", "pin": "PinResult", "prune": "PruneResult",
		"restore": "RestoreResult", "status": "StatusResult", "unpin": "PinResult", "verify": "VerifyResult",
	} {
		result := source.packages["redoubt/agent"].Scope().Lookup(typeName)
		if result == nil {
			t.Fatalf("agent.%s is gone", typeName)
		}
		shapes[command] = shapeOfType(result.Type(), nil)
	}
	shapes["list"] = &jsonShape{kind: "array", element: shapes["list"]}
	shapes["manifest-file"] = shapeWithFields(t, source, "format", "stored", "plain")
	shapes["pin-file"] = shapeWithFields(t, source, "reason", "until", "last_full")
	shapes["alert-event"] = shapeWithFields(t, source, "kind", "state", "message", "host")
	return shapes
}

// shapeWithFields finds the one exported type that has these JSON fields.
func shapeWithFields(t *testing.T, source *moduleSource, keys ...string) *jsonShape {
	var matches []*jsonShape
	for _, p := range source.packages {
		for _, object := range exportedObjects(p) {
			name, isType := object.(*types.TypeName)
			if !isType || name.IsAlias() || embedsAnother(name.Type()) {
				continue
			}
			shape := shapeOfType(name.Type(), nil)
			if shape.hasFields(keys) {
				matches = append(matches, shape)
			}
		}
	}
	if len(matches) != 1 {
		t.Fatalf("one exported type should have the JSON fields %q, but %d do", keys, len(matches))
	}
	return matches[0]
}

// embedsAnother reports whether a struct's fields may be another type's.
func embedsAnother(t types.Type) bool {
	structure, ok := t.Underlying().(*types.Struct)
	return ok && slices.ContainsFunc(slices.Collect(structure.Fields()), (*types.Var).Embedded)
}

// sampleDocuments runs every command that has a result and needs no server.
func sampleDocuments(t *testing.T) map[string]string {
	u := machine(t)
	u.sampleOnly()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	read := func(pattern ...string) string { return string(rig.ReadFile(t, only(t, pattern...))) }
	samples := map[string]string{}
	sample := func(code int, command string, args ...string) {
		line := append([]string{command, "--json"}, args...)
		samples[command] = u.exits(code, line...).stdout
	}

	sample(1, "status", "--alert-command", "cat > event.json")
	samples["alert-event"] = read(u.path("event.json"))
	sample(0, "backup")
	samples["manifest-file"] = read(u.store, "redis/hourly/*.json")
	id := string(u.list()[0].ID)
	sample(0, "pin", id, "--until", "1d")
	samples["pin-file"] = read(u.store, "redis/hourly/*.pin")
	sample(0, "list")
	sample(0, "unpin", id)
	sample(0, "check", rig.Sample("redis-7.0.rdb"))
	sample(0, "prune", "--dry-run")
	sample(0, "restore", "--output", u.path("dump.rdb"))
	sample(0, "verify")
	sample(0, "version")
	samples["failure"] = u.exits(2, "restore", "--json").stdout

	// With no server on the PATH, these two start none.
	u.setenv("PATH=" + u.home)
	sample(0, "doctor")
	sample(0, "drill")

	u.setenv("REDOUBT_PASSPHRASE_FILE=")
	sample(0, "init", "--config", u.path("new", "redoubt.yaml"))
	return samples
}
