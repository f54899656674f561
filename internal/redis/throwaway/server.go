// Package throwaway runs a private server that loads a backup and is then
// discarded. The server listens on no port.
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
	"time"

	"redoubt/internal/redis/conn"
)

// Options says what to run.
type Options struct {
	Binary  string
	Modules []string
	// AOF loads AOFName in place of DumpName.
	AOF       bool
	Databases int
}

// The files that the server loads from its directory.
const (
	DumpName = "dump.rdb"
	AOFName  = "appendonly.aof"
)

const (
	logName    = "log"
	socketName = "s"
	// maxSocketPath is just below the kernel's limit for the path of a socket.
	maxSocketPath = 100

	minDatabases = 256
	maxDatabases = 1 << 20
)

// Server is a running server that has loaded its data.
type Server struct {
	*conn.Server
	Info conn.Info

	cmd *exec.Cmd
	// socketDir is a temporary directory, if the socket needed a shorter path.
	socketDir string

	// exited is closed when the process has ended. Only then may exitErr and stderr be read.
	exited  chan struct{}
	exitErr error
	// stderr has what the server printed before it opened its log.
	stderr bytes.Buffer
}

// Start runs a server in a private directory, and waits until the server has loaded its data.
func Start(ctx context.Context, dir string, o Options) (*Server, error) {
	s := &Server{exited: make(chan struct{})}
	socket, err := s.chooseSocket(dir)
	if err != nil {
		return nil, err
	}
	if err := s.startProcess(dir, socket, o); err != nil {
		return nil, errors.Join(err, os.RemoveAll(s.socketDir))
	}
	for {
		s.Server = conn.Connect(conn.Address{Network: "unix", Addr: socket})
		s.Info, err = s.Ready(ctx)
		if err == nil {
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
			return nil, s.loadError(dir, o.Binary)
		}
	}
}

// chooseSocket returns the path for the server's socket, which is in dir unless that path is too long.
func (s *Server) chooseSocket(dir string) (path string, err error) {
	path = filepath.Join(dir, socketName)
	if len(path) <= maxSocketPath {
		return path, nil
	}
	s.socketDir, err = os.MkdirTemp("", "redoubt-")
	if err != nil {
		return "", err
	}
	return filepath.Join(s.socketDir, socketName), nil
}

func (s *Server) startProcess(dir, socket string, o Options) error {
	s.cmd = exec.Command(o.Binary, o.arguments(dir, socket)...)
	s.cmd.Env = []string{"PATH=" + os.Getenv("PATH")} // The rest of our environment holds secrets.
	s.cmd.Dir = dir
	s.cmd.Stderr = &s.stderr
	s.cmd.SysProcAttr = dieWithParent()
	s.cmd.WaitDelay = time.Second
	if err := s.cmd.Start(); err != nil {
		return err
	}
	// If memory runs out, the kernel should kill this server and not the real server.
	_ = os.WriteFile(fmt.Sprintf("/proc/%d/oom_score_adj", s.cmd.Process.Pid), []byte("1000"), 0)
	go func() {
		s.exitErr = s.cmd.Wait()
		close(s.exited)
	}()
	return nil
}

// arguments returns the server's command line.
func (o Options) arguments(dir, socket string) []string {
	appendOnly := "no"
	if o.AOF {
		appendOnly = "yes"
	}
	databases := min(max(o.Databases, minDatabases), maxDatabases)
	args := []string{
		"--port", "0",
		"--unixsocket", socket,
		"--unixsocketperm", "700",
		"--dir", dir,
		"--save", "",
		"--logfile", logName,
		"--appendonly", appendOnly,
		"--aof-load-truncated", "no",
		"--auto-aof-rewrite-percentage", "0",
		"--databases", strconv.Itoa(databases),
		// As the replica of a port that cannot exist, the server expires nothing. So every key
		// of the backup can be counted and saved again.
		"--slaveof", "127.0.0.1", "0",
	}
	for _, module := range o.Modules {
		args = append(args, "--loadmodule", module)
	}
	return args
}

// loadError says why the server has exited before it was ready.
func (s *Server) loadError(dir, binary string) error {
	log, _ := os.ReadFile(filepath.Join(dir, logName))
	reason := summarizeFailure(string(log) + s.stderr.String())
	// The error is nil if the server exited with status 0, so it cannot be wrapped.
	status := fmt.Sprint(s.exitErr)
	return fmt.Errorf("%s could not load the data (%v): %s", filepath.Base(binary), status, reason)
}

// SaveDump writes DumpName. Nobody else uses this server, so SAVE blocks no client.
func (s *Server) SaveDump(ctx context.Context) error {
	err := s.WithTimeout(24 * time.Hour).Save(ctx).Err()
	return s.Explain("SAVE", err)
}

// Stop kills the server.
func (s *Server) Stop() {
	_ = s.Close()
	_ = s.cmd.Process.Kill() // The process may have ended by itself.
	<-s.exited
	_ = os.RemoveAll(s.socketDir)
}
