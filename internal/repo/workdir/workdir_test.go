package workdir

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"
)

var now = time.Date(2031, 3, 3, 9, 0, 0, 0, time.UTC)

// newDir is a work directory in a store that does not exist yet.
func newDir(t *testing.T) *Dir {
	return New(Options{
		Store: filepath.Join(t.TempDir(), "store"),
		Name:  "redis",
		Log:   slog.New(slog.DiscardHandler),
		Now:   func() time.Time { return now },
	})
}

// inAnotherProcess is the same directory with no memory in common.
func inAnotherProcess(d *Dir) *Dir { return New(d.options) }

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
