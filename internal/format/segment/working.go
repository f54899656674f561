package segment

import (
	"os"
	"path/filepath"
	"strings"
)

// WorkingFiles lists the journal's unsealed files in dir, oldest first. The last file is
// still being written, and holds the position from which to resume.
func WorkingFiles(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var paths []string
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), ".aof") {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths, err
}
