package config

import (
	"cmp"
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
	name  string
	text  string
	block []value
	layer layer
	// where locates it for error messages.
	where string
	// dir is the base of a relative path.
	dir string
}

const envPrefix = "REDOUBT_"

func envName(setting string) string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(setting, "-", "_"))
}

// path is the YAML file that the user named, or else the first default that
// exists. It is empty if there is none.
func (f *Flags) path() string {
	if path := cmp.Or(f.file, os.Getenv(envName("config"))); path != "" {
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
	var values []value
	for _, s := range settings {
		if s.def != "" {
			values = append(values, value{name: s.name, text: s.def, where: "the default of " + s.name})
		}
	}
	file, err := readFile(path)
	if err != nil {
		return nil, err
	}
	env, err := readEnv(settings)
	if err != nil {
		return nil, err
	}
	if err := apply(settings, slices.Concat(values, file, env, f.values), c.origins); err != nil {
		return nil, err
	}
	return c, c.finish()
}

func newConfig() *Config {
	return &Config{
		origins: map[string]layer{},
		Local:   Place{Prune: true, journal: true, Policy: retention.Policy{Keep: map[retention.Tier]time.Duration{}}},
	}
}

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
			// Kubernetes sets REDOUBT_PORT and the like for a Service of that name, so
			// only a near miss is taken for a mistake.
			if guess, distance := nearest(settings, name); distance == 1 || distance == 2 && len(name) > 8 {
				return nil, usage.Errorf("%s is not a setting; did you mean %s?", key, envName(guess))
			}
			continue
		}
		texts := []string{text}
		if s.clear != nil {
			texts = strings.Split(strings.TrimSpace(text), "\n")
		}
		for _, text := range texts {
			values = append(values, value{name: name, text: text, layer: fromEnv, where: key})
		}
	}
	return values, nil
}

// find also takes the plural of a repeatable setting, which reads better in YAML.
func find(settings []setting, name string) (setting, bool) {
	for _, s := range settings {
		if s.name == name || s.clear != nil && s.name+"s" == name {
			return s, true
		}
	}
	return setting{}, false
}

// apply sets values in order, noting in origins the layer that set each.
func apply(settings []setting, values []value, origins map[string]layer) error {
	for _, v := range values {
		s, known := find(settings, v.name)
		if !known {
			if guess, distance := nearest(settings, v.name); distance <= max(2, len(v.name)/3) {
				return usage.Errorf("%s: no such setting; did you mean %s?", v.where, guess)
			}
			return usage.Errorf("%s: no such setting here; docs/configuration.md lists them", v.where)
		}
		again := origins[s.name] == v.layer
		switch {
		case s.envOnly && v.layer != fromEnv:
			return usage.Errorf("%s: secrets do not belong in the configuration; put it in a file of its own and set %s-file", v.where, s.name)
		case v.block != nil && !s.nested:
			return usage.Errorf("%s: it takes a plain value, not a block of settings; check the indentation", v.where)
		case s.clear == nil && again && v.layer == fromFile:
			return usage.Errorf("%s: it takes one value, and is given more than once", v.where)
		case s.clear != nil && !again:
			s.clear()
		}
		origins[s.name] = v.layer
		if !s.envOnly && !s.isPath {
			v.text = strings.TrimSpace(v.text)
		}
		if err := s.set(v); err != nil {
			return usage.Errorf("%s: %w", v.where, err)
		}
	}
	return nil
}

// Suggest returns the word among known that name is most likely a slip for.
func Suggest(name string, known []string) (guess string, distance int) {
	distance = len(name) + 100
	for _, word := range known {
		if d := editDistance(strings.ToLower(name), word); d < distance {
			guess, distance = word, d
		}
	}
	return guess, distance
}

func nearest(settings []setting, name string) (guess string, distance int) {
	names := make([]string, len(settings))
	for i, s := range settings {
		names[i] = s.name
	}
	return Suggest(name, names)
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
