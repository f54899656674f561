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
	defaultFiles := strings.Join(DefaultFiles(), " or ")
	set.StringVarP(&f.file, "config", "c", "", "the YAML `FILE` of settings (default "+defaultFiles+")")
	set.Lookup("config").Annotations = map[string][]string{groupAnnotation: {string(General)}}
	for _, section := range newConfig().sections() {
		for _, s := range section.settings {
			if !s.hasFlag() {
				continue
			}
			flag := set.VarPF(&flagValue{flags: f, setting: s}, s.name, "", s.help)
			flag.Annotations = map[string][]string{groupAnnotation: {string(section.group)}}
			if s.isSwitch() {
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

// flagValue is the pflag.Value of a setting. It only records the text, which Load
// parses together with the other layers.
type flagValue struct {
	flags *Flags
	setting
}

func (r *flagValue) Set(text string) error {
	r.flags.values = append(r.flags.values, value{name: r.name, text: text, layer: fromFlag, where: "--" + r.name})
	return nil
}

func (r *flagValue) String() string { return r.def }

func (r *flagValue) Type() string {
	if r.isSwitch() {
		return "bool"
	}
	return r.arg
}
