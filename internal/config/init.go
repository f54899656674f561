package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"redoubt/internal/disk"
	"redoubt/internal/format/pgp"
	"redoubt/internal/usage"
)

// Made is what Init wrote.
type Made struct {
	File           string `json:"config"`
	PassphraseFile string `json:"passphrase_file,omitempty"`
	NewPassphrase  bool   `json:"new_passphrase"`
	// Unwritten lists the environment variables that are set but were not copied into the file.
	Unwritten []string `json:"unwritten,omitempty"`
}

// Init writes the flags into a new configuration file, and makes a passphrase
// if there is none. It overwrites nothing.
func (f *Flags) Init() (*Made, error) {
	path, err := f.newFilePath()
	if err != nil {
		return nil, err
	}
	c, err := f.loadFrom("")
	if err != nil {
		return nil, err
	}
	made := &Made{File: path}
	if err := f.initPassphrase(c, made); err != nil {
		return nil, err
	}
	// Check that a backup would accept the passphrase.
	if _, err := c.WritePassphrase(); err != nil {
		return nil, err
	}
	made.Unwritten = c.unwrittenVariables(made)
	text, err := f.render()
	if err != nil {
		return nil, err
	}
	if err := disk.WriteFile(path, []byte(text)); err != nil {
		return nil, fmt.Errorf("write the configuration: %w", err)
	}
	return made, nil
}

// newFilePath returns where Init writes the configuration. The file must not exist.
func (f *Flags) newFilePath() (string, error) {
	path := f.path()
	if path == "" {
		path = DefaultFiles()[0]
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	if _, err := os.Lstat(path); err == nil {
		return "", usage.Errorf("%s exists already; edit it, or name another file with --config", path)
	}
	return path, nil
}

// initPassphrase adds a passphrase file to the settings, and generates the file if
// it is missing. It does nothing if encryption is off, or if the file is missing
// and the environment holds the passphrase.
func (f *Flags) initPassphrase(c *Config, made *Made) error {
	if c.NoEncrypt {
		return nil
	}
	file := c.Passphrase.File
	if file == "" {
		file = filepath.Join(filepath.Dir(made.File), "passphrase")
	}
	_, err := os.Lstat(file)
	missing := os.IsNotExist(err)
	if missing && c.Passphrase.value != "" {
		return nil
	}

	made.PassphraseFile = file
	c.Passphrase = Secret{File: file, setting: "passphrase-file"}
	f.values = append(f.values, value{name: "passphrase-file", text: file})
	if !missing {
		return nil
	}
	made.NewPassphrase = true
	passphrase := pgp.GeneratePassphrase()
	if err := disk.WriteFile(file, []byte(passphrase+"\n")); err != nil {
		return fmt.Errorf("write the passphrase: %w", err)
	}
	return nil
}

// unwrittenVariables lists the environment variables whose settings the new file lacks.
func (c *Config) unwrittenVariables(made *Made) []string {
	var variables []string
	for name, origin := range c.origins {
		written := name == "passphrase-file" && made.PassphraseFile != ""
		if origin == fromEnv && !written {
			variables = append(variables, envName(name))
		}
	}
	slices.Sort(variables)
	return variables
}

// render returns a YAML file that holds the given flags, and every other setting
// as a comment.
func (f *Flags) render() (string, error) {
	var out strings.Builder
	out.WriteString("# Redoubt's settings. Flags and REDOUBT_* variables override them.\n")
	for _, section := range newConfig().sections() {
		fmt.Fprintf(&out, "\n## %s\n", section.group)
		for _, s := range section.settings {
			if !s.hasFlag() {
				continue
			}
			given, err := f.quotedValues(s)
			if err != nil {
				return "", err
			}
			fmt.Fprintf(&out, "\n# %s\n%s\n", s.help, s.yamlEntry(given))
		}
	}
	return out.String(), nil
}

// yamlEntry writes the setting with the given values. Without values, it writes
// a comment that shows the default or an example.
func (s setting) yamlEntry(given []string) string {
	switch {
	case len(given) > 0 && s.repeatable():
		return fmt.Sprintf("%s:\n  - %s", s.name, strings.Join(given, "\n  - "))
	case len(given) > 0:
		return fmt.Sprintf("%s: %s", s.name, given[len(given)-1])
	case s.def != "":
		return fmt.Sprintf("#%s: %q", s.name, s.def)
	case s.isSwitch():
		return fmt.Sprintf("#%s: true", s.name)
	}
	return fmt.Sprintf("#%s: %s", s.name, s.arg)
}

// quotedValues returns what the flags gave for a setting, in quotes. Paths are made absolute.
func (f *Flags) quotedValues(s setting) ([]string, error) {
	var texts []string
	for _, v := range f.values {
		if v.name != s.name {
			continue
		}
		text := v.text
		if s.isPath {
			path, err := absolute(v)
			if err != nil {
				return nil, err
			}
			text = path
		}
		texts = append(texts, strconv.Quote(text))
	}
	return texts, nil
}
