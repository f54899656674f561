package main

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"redoubt/internal/config"
	"redoubt/internal/rig"
)

// The tables of settings are private, so these finders offer likely words to the
// real loader, and see which of them it takes.

var (
	settingWord = regexp.MustCompile(`^[a-z][a-z0-9-]*$`)
	// refusedSetting matches the loader's errors about a name, but not about a value.
	refusedSetting = regexp.MustCompile(`no such setting|is not a setting|secrets do not belong`)
)

// acceptedSettings tries each word in the loader's code and each listed word,
// together with the forms that the loader derives from a word.
func acceptedSettings(t *testing.T, listed []string, accepts func(word string) bool) []string {
	for _, unknown := range []string{"nothing-like-it", "keep-dailx"} {
		if accepts(unknown) {
			t.Fatalf("%s passes for a setting; if the loader's errors were reworded, update refusedSetting", unknown)
		}
	}
	words := slices.Clone(listed)
	for path, literals := range loadModuleSource(t).literals {
		if !strings.HasPrefix(path, "redoubt/internal/config") {
			continue
		}
		for _, literal := range literals {
			if settingWord.MatchString(literal) {
				words = append(words, literal, literal+"-file")
			}
		}
	}
	slices.Sort(words)
	var accepted []string
	for _, word := range slices.Compact(words) {
		if !accepts(word) {
			continue
		}
		accepted = append(accepted, word)
		// The loader takes "tos" and "tierss" too, but only by accident.
		hasPlural := word != "to" && !strings.HasSuffix(word, "s")
		if hasPlural && accepts(word+"s") {
			accepted = append(accepted, word+"s")
		}
	}
	return accepted
}

// isolateSettings leaves the loader only an empty file, and returns its path.
func isolateSettings(t *testing.T) string {
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if strings.HasPrefix(name, "REDOUBT_") {
			t.Setenv(name, "")
		}
	}
	file := rig.WriteFile(t, filepath.Join(t.TempDir(), "redoubt.yaml"), nil)
	t.Setenv("REDOUBT_CONFIG", file)
	return file
}

func findYAMLKeys(t *testing.T, names *nameSet) {
	file := isolateSettings(t)
	flags := config.Bind(pflag.NewFlagSet("", pflag.ContinueOnError))
	var listed []string
	for name := range names.listed {
		listed = append(listed, strings.Split(name, ".")...)
	}
	for prefix, layout := range map[string]string{"": "%s: x", "target.": "target: {%s: x}", "alert.": "alert: {%s: x}"} {
		accepts := func(key string) bool {
			rig.WriteFile(t, file, fmt.Appendf(nil, layout, key))
			_, err := flags.Load()
			return err == nil || !refusedSetting.MatchString(err.Error())
		}
		for _, key := range acceptedSettings(t, listed, accepts) {
			names.add("%s%s", prefix, key)
		}
	}
}

func findVariables(t *testing.T, names *nameSet) {
	isolateSettings(t)
	flags := config.Bind(pflag.NewFlagSet("", pflag.ContinueOnError))
	defaults, err := flags.Load()
	rig.Must(t, err)
	variable := func(word string) string {
		return "REDOUBT_" + strings.ToUpper(strings.ReplaceAll(word, "-", "_"))
	}
	// The loader ignores most unknown variables, so a known one is one with an effect.
	accepts := func(word string) bool {
		name := variable(word)
		defer t.Setenv(name, os.Getenv(name))
		t.Setenv(name, "x")
		loaded, err := flags.Load()
		if err != nil {
			return !refusedSetting.MatchString(err.Error())
		}
		return !reflect.DeepEqual(loaded, defaults)
	}
	var listed []string
	for name := range names.listed {
		listed = append(listed, strings.TrimPrefix(name, "REDOUBT_"))
	}
	for _, word := range acceptedSettings(t, listed, accepts) {
		names.add("%s", variable(word))
	}
}

// findHookVariables lists what an alert command finds in its environment.
func findHookVariables(t *testing.T, names *nameSet) {
	u := machine(t)
	u.sampleOnly()
	u.exits(1, "status", "--alert-command", "env > hook.env")
	environment := string(rig.ReadFile(t, u.path("hook.env")))
	for line := range strings.Lines(environment) {
		name, _, _ := strings.Cut(line, "=")
		if strings.HasPrefix(name, "REDOUBT_EVENT_") {
			names.add("%s", name)
		}
	}
}
