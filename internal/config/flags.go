package config

import (
	"strings"

	"github.com/spf13/pflag"
)

// Flags remembers the settings given on the command line, as text.
type Flags struct {
	file   string
	values []value
}

const groupAnnotation = "group"

// Bind adds a flag for every setting to set.
func Bind(set *pflag.FlagSet) *Flags {
	f := &Flags{}
	set.StringVarP(&f.file, "config", "c", "", "the YAML `FILE` of settings (default "+strings.Join(DefaultFiles(), " or ")+")")
	set.Lookup("config").Annotations = map[string][]string{groupAnnotation: {string(General)}}
	for _, section := range newConfig().sections() {
		for _, s := range section.settings {
			if s.envOnly || s.fileOnly {
				continue
			}
			flag := set.VarPF(&recorder{flags: f, setting: s}, s.name, "", s.help)
			flag.Annotations = map[string][]string{groupAnnotation: {string(section.group)}}
			if s.arg == "" {
				flag.NoOptDefVal = "true"
			}
		}
	}
	return f
}

// GroupOf is the group of a flag that Bind added. Other flags have none.
func GroupOf(flag *pflag.Flag) Group {
	return Group(strings.Join(flag.Annotations[groupAnnotation], ""))
}

// recorder keeps a flag's text for Load, which parses it with the other layers.
type recorder struct {
	flags *Flags
	setting
}

func (r *recorder) Set(text string) error {
	r.flags.values = append(r.flags.values, value{name: r.name, text: text, layer: fromFlag, where: "--" + r.name})
	return nil
}

func (r *recorder) String() string { return r.def }

func (r *recorder) Type() string {
	if r.arg == "" {
		return "bool"
	}
	return r.arg
}
