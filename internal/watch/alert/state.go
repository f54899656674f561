package alert

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"redoubt/internal/disk"
)

const (
	stateVersion = 1
	// stateLockWait bounds the wait for a process that is stuck with the lock.
	stateLockWait = 5 * time.Second
	lockPoll      = 5 * time.Millisecond
)

// stateFile is the format on disk. Later releases may only add to it.
type stateFile struct {
	Version int      `json:"version"`
	Alerts  []record `json:"alerts"`
}

// Memory holds the state while the state file cannot be written. Share one Memory
// among the Notifiers of a process. The zero value is ready for use.
type Memory struct {
	// updateMu is held through a whole update. It guards updated.
	updateMu sync.Mutex
	// updated says that the state has been updated through this Memory before.
	updated bool

	// mu guards the fields below. It is never held while waiting.
	mu sync.Mutex
	// unsaved is the state that could not be written. It is nil while the file is up to date.
	unsaved recordSet
	// base is what the file held when unsaved was made.
	base recordSet
	// receiverLocks has a lock for each receiver's ID. The locks are channels, so
	// that a wait can be cancelled.
	receiverLocks map[string]chan struct{}
}

// state is the state file, backed by a Memory.
type state struct {
	*Memory
	path string
	log  *slog.Logger
}

// read returns the records in the file, or none with an error. It needs no lock,
// because the file is replaced in one step.
func (s state) read() (recordSet, error) {
	data, err := os.ReadFile(s.path)
	if errors.Is(err, fs.ErrNotExist) {
		return recordSet{}, nil
	}
	if err != nil {
		return recordSet{}, err
	}
	var file stateFile
	if err := json.Unmarshal(data, &file); err != nil {
		return recordSet{}, err
	}
	if file.Version < 1 {
		return recordSet{}, errors.New("it has no version")
	}
	records := recordSet{}
	for _, r := range file.Alerts {
		records[alertID(r.Name, r.Kind, r.Place)] = r
	}
	// The clone has an empty map wherever the file has none.
	return records.clone(), nil
}

func (s state) write(records recordSet) error {
	file := stateFile{Version: stateVersion, Alerts: []record{}}
	for _, id := range slices.Sorted(maps.Keys(records)) {
		file.Alerts = append(file.Alerts, records[id])
	}
	data, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	return disk.WriteFile(s.path, append(data, '\n'))
}

// load returns the current records, and the records that the file holds. Unsaved
// records win over the file's, unless another process has changed a record since.
func (s state) load() (current, stored recordSet, err error) {
	s.mu.Lock()
	unsaved := s.unsaved
	base := s.base
	s.mu.Unlock()
	stored, err = s.read()
	if unsaved == nil {
		return stored.clone(), stored, err
	}
	current = maps.Clone(unsaved)
	for id, r := range stored {
		if !reflect.DeepEqual(r, base[id]) {
			current[id] = r
		}
	}
	return current.clone(), stored, err
}

// current returns the current records. An unreadable file is left for update to report.
func (s state) current() recordSet {
	records, _, _ := s.load()
	return records
}

// isEmpty reports whether there is no record, in memory or in the file. It is false
// if the file is unreadable.
func (s state) isEmpty() bool {
	current, stored, err := s.load()
	if err != nil {
		return false
	}
	return len(current) == 0 && len(stored) == 0
}

// update changes the records and saves them.
//
// A file that cannot be written may be outdated, because earlier runs will have failed
// to write it too. If that happens in the first update, when the file is all that this
// process knows, change is called a second time with mayBeOutdated set.
func (s state) update(change func(records recordSet, mayBeOutdated bool)) {
	s.updateMu.Lock()
	defer s.updateMu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), stateLockWait)
	defer cancel()
	unlock := s.lockFile(ctx, ".lock")
	defer unlock()

	records, stored, readErr := s.load()
	if readErr != nil {
		s.log.Warn("the alert state is unreadable, so alerts may repeat", "file", s.path, "error", readErr)
	}
	change(records, false)
	firstUpdate := !s.updated
	s.updated = true
	if s.path == "" {
		s.setUnsaved(records, stored)
		return
	}

	upToDate := readErr == nil && reflect.DeepEqual(records, stored)
	// The first update writes even unchanged records, to learn whether the file is writable.
	probe := firstUpdate && len(records) > 0
	if upToDate && !probe {
		s.setUnsaved(nil, stored)
		return
	}
	if err := s.write(records); err != nil {
		s.log.Warn("the alert state cannot be saved, so alerts may repeat", "file", s.path, "error", err)
		if firstUpdate {
			change(records, true)
		}
		s.setUnsaved(records, stored)
		return
	}
	s.setUnsaved(nil, stored)
}

func (m *Memory) setUnsaved(unsaved, base recordSet) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unsaved = unsaved
	m.base = base
}

// lockFile keeps other processes out. If it cannot get the lock, the work goes on
// without the lock, because a message sent twice is better than no message.
func (s state) lockFile(ctx context.Context, suffix string) (unlock func()) {
	if s.path == "" {
		return func() {}
	}
	if err := disk.MakeDir(filepath.Dir(s.path)); err != nil {
		return func() {}
	}
	lock := flock.New(s.path + suffix)
	if locked, _ := lock.TryLockContext(ctx, lockPoll); locked {
		// If this fails, the directory's owner will at worst go without the lock.
		_ = disk.Adopt(lock.Path())
	}
	return func() { _ = lock.Close() }
}

// lockReceiver waits until no other goroutine or process is sending to the receiver,
// or until ctx ends. The lock keeps the receiver's messages in order and free of
// duplicates. Each receiver has its own lock, so a slow receiver delays no other.
func (s state) lockReceiver(ctx context.Context, receiver string) (unlock func()) {
	lock := s.receiverLock(receiver)
	select {
	case lock <- struct{}{}:
		unlockFile := s.lockFile(ctx, "."+receiver+".lock")
		return func() {
			unlockFile()
			<-lock
		}
	case <-ctx.Done():
		return func() {}
	}
}

func (m *Memory) receiverLock(receiver string) chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.receiverLocks == nil {
		m.receiverLocks = map[string]chan struct{}{}
	}
	if m.receiverLocks[receiver] == nil {
		m.receiverLocks[receiver] = make(chan struct{}, 1)
	}
	return m.receiverLocks[receiver]
}
