package config

import (
	"os"
	"slices"
	"strings"
	"time"

	"redoubt/internal/usage"
	"redoubt/retention"
)

// layer is where a value came from. Higher layers win.
type layer int

const (
	fromDefault layer = iota
	fromFile
	fromEnv
	fromFlag
)

// value is one setting as the user wrote it.
type value struct {
	name string
	text string
	// block holds the nested settings, if the value is a YAML mapping.
	block []value
	layer layer
	// where says where the value was written, for error messages.
	where string
	// dir is the base of a relative path.
	dir string
}

const envPrefix = "REDOUBT_"

func envName(setting string) string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(setting, "-", "_"))
}

// path returns the YAML file that the user named, or else the first default file
// that exists. It returns "" if there is no file.
func (f *Flags) path() string {
	if f.file != "" {
		return f.file
	}
	if path := os.Getenv(envName("config")); path != "" {
		return path
	}
	for _, path := range DefaultFiles() {
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	return ""
}

// Load reads the file, the environment and the flags. It can be called again
// to reload.
func (f *Flags) Load() (*Config, error) { return f.loadFrom(f.path()) }

func (f *Flags) loadFrom(path string) (*Config, error) {
	c := newConfig()
	c.File = path
	settings := c.settings()
	file, err := readFile(path)
	if err != nil {
		return nil, err
	}
	env, err := readEnv(settings)
	if err != nil {
		return nil, err
	}
	values := slices.Concat(defaultValues(settings), file, env, f.values)
	if err := apply(settings, values, c.origins); err != nil {
		return nil, err
	}
	return c, c.finish()
}

func defaultValues(settings []setting) []value {
	var values []value
	for _, s := range settings {
		if s.def != "" {
			values = append(values, value{name: s.name, text: s.def, where: "the default of " + s.name})
		}
	}
	return values
}

func newConfig() *Config {
	return &Config{
		origins: map[string]layer{},
		Local: Place{
			Prune:   true,
			journal: true,
			Policy:  retention.Policy{Keep: map[retention.Tier]time.Duration{}},
		},
	}
}

// readEnv reads the REDOUBT_* variables. A repeatable setting takes one value from each line.
func readEnv(settings []setting) ([]value, error) {
	var values []value
	for _, pair := range slices.Sorted(slices.Values(os.Environ())) {
		key, text, _ := strings.Cut(pair, "=")
		rest, ours := strings.CutPrefix(key, envPrefix)
		if !ours || text == "" {
			continue
		}
		name := strings.ToLower(strings.ReplaceAll(rest, "_", "-"))
		s, known := find(settings, name)
		if !known {
			// Kubernetes sets REDOUBT_PORT and the like for a Service named redoubt, so an
			// unknown variable is an error only if it looks like a misspelt setting.
			guess, distance := nearestSetting(settings, name)
			if isVariableTypo(name, distance) {
				return nil, usage.Errorf("%s is not a setting; did you mean %s?", key, envName(guess))
			}
			continue
		}
		texts := []string{text}
		if s.repeatable() {
			texts = strings.Split(strings.TrimSpace(text), "\n")
		}
		for _, text := range texts {
			values = append(values, value{name: name, text: text, layer: fromEnv, where: key})
		}
	}
	return values, nil
}

// isVariableTypo reports whether a name that is so many edits away from a setting
// is a misspelling of the setting. A long name may have two wrong letters.
func isVariableTypo(name string, distance int) bool {
	if distance == 2 {
		return len(name) > 8
	}
	return distance == 1
}

// find looks a setting up by name. It also accepts the plural of a repeatable
// setting, which reads better in YAML.
func find(settings []setting, name string) (setting, bool) {
	for _, s := range settings {
		isPlural := s.repeatable() && s.name+"s" == name
		if s.name == name || isPlural {
			return s, true
		}
	}
	return setting{}, false
}

// apply sets the values in order. It records in origins which layer set each setting.
func apply(settings []setting, values []value, origins map[string]layer) error {
	for _, v := range values {
		s, known := find(settings, v.name)
		if !known {
			return unknownSettingError(settings, v)
		}
		sameLayer := origins[s.name] == v.layer
		if err := s.checkForm(v, sameLayer); err != nil {
			return err
		}
		// A higher layer replaces the list of a lower layer, rather than adding to it.
		if s.repeatable() && !sameLayer {
			s.clear()
		}
		origins[s.name] = v.layer
		// Spaces can be part of a secret or a path.
		if !s.envOnly && !s.isPath {
			v.text = strings.TrimSpace(v.text)
		}
		if err := s.set(v); err != nil {
			return usage.Errorf("%s: %w", v.where, err)
		}
	}
	return nil
}

// checkForm checks where and how a value is given, but not its text. sameLayer
// says that the value's layer has set the setting before.
func (s setting) checkForm(v value, sameLayer bool) error {
	repeatedInFile := sameLayer && v.layer == fromFile
	switch {
	case s.envOnly && v.layer != fromEnv:
		return usage.Errorf("%s: secrets do not belong in the configuration; put it in a file of its own and set %s-file",
			v.where, s.name)
	case v.block != nil && !s.nested:
		return usage.Errorf("%s: it takes a plain value, not a block of settings; check the indentation", v.where)
	case repeatedInFile && !s.repeatable():
		return usage.Errorf("%s: it takes one value, and is given more than once", v.where)
	}
	return nil
}

func unknownSettingError(settings []setting, v value) error {
	guess, distance := nearestSetting(settings, v.name)
	if distance <= max(2, len(v.name)/3) {
		return usage.Errorf("%s: no such setting; did you mean %s?", v.where, guess)
	}
	return usage.Errorf("%s: no such setting here; docs/configuration.md lists them", v.where)
}
