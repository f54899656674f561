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
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" && info.Main.Version != "" {
		return info.Main.Version
	}
	return "dev"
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
			return show(c, &about{version(), catalog.Format, runtime.Version()}, nil, func(w io.Writer, a *about) {
				fmt.Fprintf(w, "redoubt %s (stored format %d, %s %s/%s)\n", a.Version, a.Format, a.Go, runtime.GOOS, runtime.GOARCH)
			})
		},
	}
}
