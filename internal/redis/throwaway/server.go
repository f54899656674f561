// Package throwaway runs a private server that loads a backup and is then
// discarded. The server listens on no port.
package throwaway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"redoubt/internal/redis/conn"
)

// Options says what to run.
type Options struct {
	Binary    string
	Modules   []string
	Databases int
}

// DumpName is the file in its directory that the server loads, if it is there, and saves.
const DumpName = "dump.rdb"

const (
	logName    = "log"
	maxLogRead = 1 << 20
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
	// primary and link are set by Replay. The port stays ours until the server has ended, so
	// that nobody else can become the server's primary.
	primary *primary
	link    net.Conn
	// stallLimit replaces defaultStallLimit, unless it is zero.
	stallLimit time.Duration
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
			return nil, s.loadError()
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
	databases := min(max(o.Databases, minDatabases), maxDatabases)
	args := []string{
		"--port", "0",
		"--unixsocket", socket,
		"--unixsocketperm", "700",
		"--dir", dir,
		"--save", "",
		"--logfile", logName,
		"--appendonly", "no",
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
func (s *Server) loadError() error {
	reason := summarizeFailure(s.readLog() + s.stderr.String())
	// The error is nil if the server exited with status 0, so it cannot be wrapped.
	status := fmt.Sprint(s.exitErr)
	return fmt.Errorf("%s could not load the data (%v): %s", s.name(), status, reason)
}

func (s *Server) name() string { return filepath.Base(s.cmd.Path) }

// readLog returns the start of the server's log, which has the first failure.
func (s *Server) readLog() string {
	file, err := os.Open(filepath.Join(s.cmd.Dir, logName))
	if err != nil {
		return ""
	}
	defer file.Close()
	log, _ := io.ReadAll(io.LimitReader(file, maxLogRead))
	return string(log)
}

// SaveDump writes DumpName. Nobody else uses this server, so SAVE blocks no client.
func (s *Server) SaveDump(ctx context.Context) error {
	stopWatching := context.AfterFunc(ctx, s.kill)
	defer stopWatching()
	err := s.WithTimeout(24 * time.Hour).Save(ctx).Err()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return s.Explain("SAVE", err)
}

// kill ends the process, unless it has ended by itself.
func (s *Server) kill() { _ = s.cmd.Process.Kill() }

// Stop kills the server.
func (s *Server) Stop() {
	_ = s.Close()
	s.kill()
	<-s.exited
	if s.link != nil {
		_ = s.link.Close()
	}
	if s.primary != nil {
		s.primary.close()
	}
	_ = os.RemoveAll(s.socketDir)
}
