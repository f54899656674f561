package main

import (
	"fmt"
	"io"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"redoubt/internal/repo/catalog"
)

// release is set by the Makefile, with -ldflags.
var release string

func version() string {
	if release != "" {
		return release
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "dev"
	}
	if info.Main.Version == "" || info.Main.Version == "(devel)" {
		return "dev"
	}
	return info.Main.Version
}

func (c *cli) versionCommand() *cobra.Command {
	type about struct {
		Version string `json:"version"`
		Format  int    `json:"format"`
		Go      string `json:"go"`
	}
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  redoubt version --json",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			result := &about{Version: version(), Format: catalog.Format, Go: runtime.Version()}
			return show(c, result, nil, func(w io.Writer, a *about) {
				fmt.Fprintf(w, "redoubt %s (stored format %d, %s %s/%s)\n", a.Version, a.Format, a.Go, runtime.GOOS, runtime.GOARCH)
			})
		},
	}
}
