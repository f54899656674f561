package throwaway

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
)

// ErrNoBinary means that this machine has no server to run.
var ErrNoBinary = errors.New("there is no redis-server or valkey-server here; install one or give --server-binary")

// Find locates the server to run. If no server is chosen, it prefers a server of the data's flavor.
func Find(chosen, flavor string) (string, error) {
	if chosen != "" {
		path, err := exec.LookPath(chosen)
		if err != nil {
			return "", fmt.Errorf("server-binary: %w", err)
		}
		return filepath.Abs(path)
	}
	names := []string{"redis-server", "valkey-server"}
	if flavor == "valkey" {
		names = []string{"valkey-server", "redis-server"}
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", ErrNoBinary
}
