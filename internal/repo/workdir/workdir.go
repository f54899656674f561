// Package workdir is the agent's own corner of the local store: its locks, its
// scratch files, its state, and the reserve of free space. It also holds the
// journal's last writes until they are sealed. Nothing else there is needed for a restore.
package workdir

import (
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// Options says where the work directory is.
type Options struct {
	// Store is the local store's directory, and Name the data set's name.
	Store, Name string
	// Reserve is the space to leave free. If it is negative, it follows the disk's size.
	Reserve int64
	Log     *slog.Logger
	Now     func() time.Time
}

// Dir is the work directory of one data set. It is safe for concurrent use.
type Dir struct {
	options Options
	memory  *memory
}

// memory is shared by every Dir that WithReserve makes, so it outlives a reload.
type memory struct {
	// turn is held by the one job that may load the machine. Unlike a file lock it is
	// fair, so a scrub cannot keep a backup waiting.
	turn       *semaphore.Weighted
	serverDump atomic.Pointer[serverDump]

	stateMu sync.Mutex
	// unsavedState is the state while its file cannot be written.
	unsavedState []byte
}

// New makes a Dir. It does no I/O.
func New(o Options) *Dir {
	return &Dir{options: o, memory: &memory{turn: semaphore.NewWeighted(1)}}
}

// WithReserve is the same directory under another reserve.
func (d *Dir) WithReserve(bytes int64) *Dir {
	changed := *d
	changed.options.Reserve = bytes
	return &changed
}

// Store is the local store's directory.
func (d *Dir) Store() string { return d.options.Store }

// Path is the work directory, or a file in it.
func (d *Dir) Path(name ...string) string {
	return filepath.Join(d.options.Store, ".redoubt", d.options.Name, filepath.Join(name...))
}

// JournalDir holds the journal's working files.
func (d *Dir) JournalDir() string { return d.Path("journal") }

// Exists reports whether any job has made the work directory yet.
func (d *Dir) Exists() bool { return IsDir(d.Path()) }

// IsDir reports whether path leads to a directory.
func IsDir(path string) bool {
	absolute, _ := filepath.Abs(path)
	info, err := os.Stat(absolute)
	return err == nil && info.IsDir()
}
