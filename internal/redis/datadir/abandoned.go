package datadir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/gofrs/flock"

	"redoubt/internal/warning"
)

var stageName = regexp.MustCompile("^" + regexp.QuoteMeta(stagePrefix) + "[0-9a-f]{8}$")

// RemoveAbandoned removes the plain data that killed restores left in dir, whichever
// files they were to write.
func RemoveAbandoned(dir string) (warnings warning.List) {
	entries, _ := os.ReadDir(dir) // The restore itself reports a directory that it cannot use.
	for _, entry := range entries {
		if !entry.IsDir() || !stageName.MatchString(entry.Name()) {
			continue
		}
		path := filepath.Join(dir, entry.Name())
		if err := removeIfAbandoned(path); err != nil {
			warnings.Addf("%s may hold unencrypted data of a killed restore, so delete it: %v", path, err)
		}
	}
	return warnings
}

func removeIfAbandoned(path string) error {
	// A stage with no data may be so new that it is not locked yet. One that cannot be read
	// is another user's.
	entries, _ := os.ReadDir(path)
	hasData := slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() != lockName })
	if !hasData {
		return nil
	}
	// The lock is free only if the stage's owner has ended.
	stage := &Stage{path: path, lock: flock.New(filepath.Join(path, lockName))}
	locked, err := stage.lock.TryLock()
	if errors.Is(err, fs.ErrNotExist) {
		return nil // Its owner has just finished.
	}
	if !locked {
		return err
	}
	return stage.Close()
}
