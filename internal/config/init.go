package config

import (
	"cmp"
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
	// Unwritten are the variables that are set, which the file does not take over.
	Unwritten []string `json:"unwritten,omitempty"`
}

// Init writes the flags into a new configuration file, and makes a passphrase
// if there is none. It overwrites nothing.
func (f *Flags) Init() (*Made, error) {
	path, err := filepath.Abs(cmp.Or(f.path(), DefaultFiles()[0]))
	if err != nil {
		return nil, err
	}
	if _, err := os.Lstat(path); err == nil {
		return nil, usage.Errorf("%s exists already; edit it, or name another file with --config", path)
	}
	c, err := f.loadFrom("")
	if err != nil {
		return nil, err
	}
	made := &Made{File: path}
	file := cmp.Or(c.Passphrase.File, filepath.Join(filepath.Dir(path), "passphrase"))
	_, err = os.Lstat(file)
	if missing := os.IsNotExist(err); !c.NoEncrypt && (c.Passphrase.value == "" || !missing) {
		made.PassphraseFile = file
		c.Passphrase = Secret{File: file, setting: "passphrase-file"}
		f.values = append(f.values, value{name: "passphrase-file", text: file})
		if missing {
			made.NewPassphrase = true
			if err := disk.WriteFile(made.PassphraseFile, []byte(pgp.GeneratePassphrase()+"\n")); err != nil {
				return nil, fmt.Errorf("write the passphrase: %w", err)
			}
		}
	}
	if _, err := c.WritePassphrase(); err != nil {
		return nil, err
	}
	for name, origin := range c.origins {
		if origin == fromEnv && (name != "passphrase-file" || made.PassphraseFile == "") {
			made.Unwritten = append(made.Unwritten, envName(name))
		}
	}
	slices.Sort(made.Unwritten)
	text, err := f.render()
	if err != nil {
		return nil, err
	}
	if err := disk.WriteFile(path, []byte(text)); err != nil {
		return nil, fmt.Errorf("write the configuration: %w", err)
	}
	return made, nil
}

// render writes a YAML file that holds the given flags, and every other setting
// as a comment.
func (f *Flags) render() (string, error) {
	var out strings.Builder
	out.WriteString("# Redoubt's settings. Flags and REDOUBT_* variables override them.\n")
	for _, section := range newConfig().sections() {
		fmt.Fprintf(&out, "\n## %s\n", section.group)
		for _, s := range section.settings {
			if s.envOnly || s.fileOnly {
				continue
			}
			given, err := f.quoted(s)
			if err != nil {
				return "", err
			}
			fmt.Fprintf(&out, "\n# %s\n", s.help)
			switch {
			case len(given) == 0 && s.def == "":
				fmt.Fprintf(&out, "#%s: %s\n", s.name, map[bool]string{true: "true", false: s.arg}[s.arg == ""])
			case len(given) == 0:
				fmt.Fprintf(&out, "#%s: %q\n", s.name, s.def)
			case s.clear != nil:
				fmt.Fprintf(&out, "%s:\n  - %s\n", s.name, strings.Join(given, "\n  - "))
			default:
				fmt.Fprintf(&out, "%s: %s\n", s.name, given[len(given)-1])
			}
		}
	}
	return out.String(), nil
}

func (f *Flags) quoted(s setting) (texts []string, err error) {
	for _, v := range f.values {
		if v.name != s.name {
			continue
		}
		if s.isPath {
			if v.text, err = absolute(v); err != nil {
				return nil, err
			}
		}
		texts = append(texts, strconv.Quote(v.text))
	}
	return texts, nil
}
