// Package throwaway runs a private server that loads a backup and is then
// discarded. It listens on no port.
package throwaway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"redoubt/internal/redis/conn"
)

// ErrNoBinary means that this machine has no server to run.
var ErrNoBinary = errors.New("there is no redis-server or valkey-server here; install one or give --server-binary")

// Find locates the server to run: the one chosen, or one of the data's flavor.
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
		names[0], names[1] = names[1], names[0]
	}
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", ErrNoBinary
}

// Options says what to run.
type Options struct {
	Binary  string
	Modules []string
	// AOF loads AOFName in place of DumpName.
	AOF       bool
	Databases int
}

// The files in its directory that the server loads.
const (
	DumpName = "dump.rdb"
	AOFName  = "appendonly.aof"
)

// Server has loaded its data.
type Server struct {
	*conn.Server
	Info conn.Info

	cmd     *exec.Cmd
	exited  chan struct{}
	sockets string
}

// Start runs a server in a private directory, and waits until it has loaded.
func Start(ctx context.Context, dir string, o Options) (*Server, error) {
	s := &Server{exited: make(chan struct{})}
	socket := filepath.Join(dir, "s")
	if len(socket) > 100 { // the kernel's limit
		var err error
		if s.sockets, err = os.MkdirTemp("", "redoubt-"); err != nil {
			return nil, err
		}
		socket = filepath.Join(s.sockets, "s")
	}
	// As the replica of a port that cannot exist, it expires nothing: every key of
	// the backup can be counted and saved again.
	args := []string{
		"--port", "0", "--unixsocket", socket, "--unixsocketperm", "700", "--dir", dir, "--save", "", "--logfile", "log",
		"--appendonly", map[bool]string{true: "yes", false: "no"}[o.AOF], "--aof-load-truncated", "no", "--auto-aof-rewrite-percentage", "0",
		"--databases", strconv.Itoa(min(max(o.Databases, 256), 1<<20)), "--slaveof", "127.0.0.1", "0",
	}
	for _, module := range o.Modules {
		args = append(args, "--loadmodule", module)
	}
	s.cmd = exec.Command(o.Binary, args...)
	var early bytes.Buffer
	// Our environment holds secrets.
	s.cmd.Env, s.cmd.Dir, s.cmd.Stderr, s.cmd.SysProcAttr = []string{"PATH=" + os.Getenv("PATH")}, dir, &early, dieWithParent()
	s.cmd.WaitDelay = time.Second
	if err := s.cmd.Start(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(s.sockets))
	}
	// If memory runs out, the kernel should take this server and not the real one.
	_ = os.WriteFile(fmt.Sprintf("/proc/%d/oom_score_adj", s.cmd.Process.Pid), []byte("1000"), 0)
	var exit error
	go func() {
		exit = s.cmd.Wait()
		close(s.exited)
	}()

	for {
		s.Server = conn.Connect(conn.Address{Network: "unix", Addr: socket})
		var err error
		if s.Info, err = s.Ready(ctx); err == nil {
			return s, nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
			_ = s.Close()
		case <-ctx.Done():
			s.Stop()
			return nil, context.Cause(ctx)
		case <-s.exited:
			s.Stop()
			log, _ := os.ReadFile(filepath.Join(dir, "log"))
			return nil, fmt.Errorf("%s could not load the data (%v): %s", filepath.Base(o.Binary), fmt.Sprint(exit), complaints(string(log)+early.String()))
		}
	}
}

// complaints picks from a server's log what it said of its failure.
func complaints(log string) string {
	var lines []string
	for line := range strings.Lines(log) {
		if strings.Contains(line, "STACK TRACE") {
			break
		}
		_, message, stamped := strings.Cut(line, " # ")
		switch {
		case strings.Contains(line, "Server initialized"):
			lines = nil
		case stamped && !strings.HasPrefix(message, "WARNING") && !strings.HasPrefix(message, "---"):
			lines = append(lines, strings.TrimSpace(message))
		case strings.HasPrefix(line, "***") || strings.HasPrefix(line, ">>>"):
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	text := strings.Join(lines[:min(len(lines), 6)], "; ")
	return strings.ToValidUTF8(text[:min(len(text), 1000)], "")
}

// SaveDump writes DumpName. Nobody else uses this server, so SAVE blocks no one.
func (s *Server) SaveDump(ctx context.Context) error {
	return s.Explain("SAVE", s.WithTimeout(24*time.Hour).Save(ctx).Err())
}

// Stop kills the server.
func (s *Server) Stop() {
	_ = s.Close()
	_ = s.cmd.Process.Kill() // it may have ended by itself
	<-s.exited
	_ = os.RemoveAll(s.sockets)
}
