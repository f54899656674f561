package load

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// providers has the modules behind well-known data types. A dump names only the
// type and a server only the module, and trying a made-up value could crash it.
var providers = map[string][]string{
	"ReJSON-RL": {"ReJSON", "json"},
	"MBbloom--": {"bf"}, "MBbloomCF": {"bf"}, "CMSk-TYPE": {"bf"}, "TopK-TYPE": {"bf"}, "TDIS-TYPE": {"bf"}, "bloomfltr": {"bf"},
	"TSDB-TYPE": {"timeseries"},
	"trietype0": {"search", "ft"},
	"graphdata": {"graph"}, "graphmeta": {"graph"},
	"vectorset": {"vectorset"},
}

// builtIn modules come with Redis 8 or Valkey 9.1, and have no types but those above.
var builtIn = []string{"vectorset", "lua"}

func (n *node) listModules(ctx context.Context) error {
	modules, err := n.Do(ctx, "MODULE", "LIST").Slice()
	if isRefusal(err) {
		return nil
	}
	n.modules = []string{}
	for _, module := range modules {
		if fields, ok := module.([]any); ok && len(fields) >= 2 {
			n.modules = append(n.modules, fmt.Sprint(fields[1]))
		}
	}
	return n.Explain("MODULE LIST", err)
}

// missingModule says why a data type cannot be restored, if that is certain.
func (j *job) missingModule(dataType string) string {
	wanted := providers[dataType]
	for _, n := range j.target.nodes {
		switch {
		case n.modules == nil:
			j.result.warn("%s hides MODULE LIST, so it is not known beforehand whether it takes the module type %s", n.Address, dataType)
		case slices.ContainsFunc(n.modules, func(name string) bool { return slices.Contains(wanted, name) }):
		case wanted != nil:
			return fmt.Sprintf("its type %s needs the module %s, which %s has not loaded", dataType, wanted[0], n.Address)
		case !slices.ContainsFunc(n.modules, func(name string) bool { return !slices.Contains(builtIn, name) }):
			return fmt.Sprintf("it needs the module with the type %s, and %s has loaded none beyond its own", dataType, n.Address)
		default:
			j.result.warn("it is not known beforehand whether the modules of %s (%s) have the type %s", n.Address, strings.Join(n.modules, ", "), dataType)
		}
	}
	return ""
}
