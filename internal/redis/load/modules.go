package load

import (
	"context"
	"fmt"
	"slices"

	"redoubt/internal/human"
)

// modulesByType names the modules that provide well-known data types. The table is needed
// because a dump names only the type and a server names only the module. Trying a made-up
// value instead could crash the server.
var modulesByType = map[string][]string{
	"ReJSON-RL": {"ReJSON", "json"},
	"MBbloom--": {"bf"},
	"MBbloomCF": {"bf"},
	"CMSk-TYPE": {"bf"},
	"TopK-TYPE": {"bf"},
	"TDIS-TYPE": {"bf"},
	"bloomfltr": {"bf"},
	"TSDB-TYPE": {"timeseries"},
	"trietype0": {"search", "ft"},
	"graphdata": {"graph"},
	"graphmeta": {"graph"},
	"vectorset": {"vectorset"},
}

// builtInModules come with Redis 8 or Valkey 9.1, and have no types but those in modulesByType.
var builtInModules = []string{"vectorset", "lua"}

// listModules fills n.modules, which stays nil if the server refuses to list its modules.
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

func (n *node) hasAnyModule(names []string) bool {
	return slices.ContainsFunc(n.modules, func(name string) bool { return slices.Contains(names, name) })
}

func (n *node) hasExtraModules() bool {
	return slices.ContainsFunc(n.modules, func(name string) bool { return !slices.Contains(builtInModules, name) })
}

// missingModule says why a data type cannot be restored, if that is certain. If it is
// uncertain, missingModule adds a warning and returns an empty string.
func (j *job) missingModule(dataType string) string {
	providers := modulesByType[dataType]
	for _, n := range j.target.nodes {
		switch {
		case n.modules == nil:
			j.result.warn("%s hides MODULE LIST, so it is not known beforehand whether it takes the module type %s",
				n.Address, dataType)
		case n.hasAnyModule(providers):
			// This node takes the type.
		case providers != nil:
			return fmt.Sprintf("its type %s needs the module %s, which %s has not loaded", dataType, providers[0], n.Address)
		case !n.hasExtraModules():
			return fmt.Sprintf("it needs the module with the type %s, and %s has loaded none beyond its own", dataType, n.Address)
		default:
			j.result.warn("it is not known beforehand whether the modules of %s (%s) have the type %s",
				n.Address, human.List(n.modules), dataType)
		}
	}
	return ""
}
