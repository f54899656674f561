package source

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/redis/conn"
)

// ErrUnsure means that a server runs on this machine and will not say where.
var ErrUnsure = errors.New("a server may be running there")

// CheckUnused fails if dir is a running server's directory. It looks at this
// machine's processes, and asks the configured server, which may run in another
// container.
func CheckUnused(ctx context.Context, o Options, dir string) error {
	running := func(server string) error {
		return fmt.Errorf("%s is running in %s, and would write over any change; stop it first", server, dir)
	}
	seen := false // a server whose directory we may look at
	names, _ := filepath.Glob("/proc/[0-9]*/comm")
	for _, file := range names {
		name, _ := os.ReadFile(file)
		family, role, _ := strings.Cut(strings.TrimSpace(string(name)), "-")
		if !slices.Contains([]string{"redis", "valkey", "keydb"}, family) || !strings.Contains(role, "serv") {
			continue
		}
		cwd := filepath.Join(filepath.Dir(file), "cwd")
		if seen = seen || disk.Same(cwd, cwd); disk.Same(cwd, dir) {
			return running(fmt.Sprintf("%s-%s (process %s)", family, role, filepath.Base(filepath.Dir(file))))
		}
	}
	if o.Offline || o.Address.Sentinel != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	s := conn.Connect(o.Address)
	defer s.Close()
	switch own, err := s.Setting(ctx, "dir"); {
	case errors.Is(err, conn.ErrUnreachable):
	case disk.Same(o.DataDir, dir), disk.Same(own, dir) && o.Address.IsLocal():
		return running("the server at " + o.Address.String())
	case err != nil && !seen && o.DataDir == "" && o.Address.IsLocal():
		return fmt.Errorf("%w: the one at %s will not name its directory (%w); stop it, or say with --data-dir that it lives elsewhere", ErrUnsure, o.Address, err)
	}
	return nil
}
