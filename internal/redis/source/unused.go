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

// ErrUnsure means that a server runs on this machine and will not name its directory.
var ErrUnsure = errors.New("a server may be running there")

// CheckUnused fails if dir is a running server's directory. It looks at this
// machine's processes, and asks the configured server, which may run in another
// container.
func CheckUnused(ctx context.Context, o Options, dir string) error {
	anyDirVisible := false
	for _, process := range serverProcesses() {
		if _, err := os.Stat(process.workingDir); err == nil {
			anyDirVisible = true
		}
		if disk.Same(process.workingDir, dir) {
			return inUseError(fmt.Sprintf("%s (process %s)", process.name, process.pid), dir)
		}
	}
	if o.Offline || o.Address.Sentinel != nil {
		return nil
	}

	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	s := conn.Connect(o.Address)
	defer s.Close()
	serverDir, err := s.Setting(ctx, "dir")
	if errors.Is(err, conn.ErrUnreachable) {
		return nil
	}
	serverNamesDir := disk.Same(serverDir, dir) && o.Address.IsLocal()
	if serverNamesDir || disk.Same(o.DataDir, dir) {
		return inUseError("the server at "+o.Address.String(), dir)
	}
	dirIsUnknown := err != nil && !anyDirVisible && o.DataDir == ""
	if dirIsUnknown && o.Address.IsLocal() {
		return fmt.Errorf("%w: the one at %s will not name its directory (%w); "+
			"stop it, or say with --data-dir that it lives elsewhere", ErrUnsure, o.Address, err)
	}
	return nil
}

func inUseError(server, dir string) error {
	return fmt.Errorf("%s is running in %s, and would write over any change; stop it first", server, dir)
}

// serverProcess is a server that runs on this machine.
type serverProcess struct {
	name, pid string
	// workingDir is the link in /proc, which we may not be allowed to follow.
	workingDir string
}

// serverProcesses lists the processes with a name such as redis-server.
func serverProcesses() (servers []serverProcess) {
	nameFiles, _ := filepath.Glob("/proc/[0-9]*/comm")
	for _, nameFile := range nameFiles {
		raw, _ := os.ReadFile(nameFile)
		name := strings.TrimSpace(string(raw))
		family, role, _ := strings.Cut(name, "-")
		isServer := slices.Contains([]string{"redis", "valkey", "keydb"}, family) && strings.Contains(role, "serv")
		if !isServer {
			continue
		}
		procDir := filepath.Dir(nameFile)
		servers = append(servers, serverProcess{
			name:       name,
			pid:        filepath.Base(procDir),
			workingDir: filepath.Join(procDir, "cwd"),
		})
	}
	return servers
}
