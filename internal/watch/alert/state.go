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

// Memory holds the state while the state file cannot be written. Share one
// among the Notifiers of a process. The zero value is ready for use.
type Memory struct {
	writing sync.Mutex // held through an update
	used    bool       // guarded by writing

	mu      sync.Mutex // never held while waiting
	unsaved ledger     // nil while the file is up to date
	base    ledger     // what the file held when unsaved was made
	turns   map[string]chan struct{}
}

// state is the state file, backed by a Memory.
type state struct {
	*Memory
	path string
	log  *slog.Logger
}

// read needs no lock, as the file is replaced in one step.
func (s state) read() (ledger, error) {
	data, err := os.ReadFile(s.path)
	if errors.Is(err, fs.ErrNotExist) {
		return ledger{}, nil
	}
	var file stateFile
	if err == nil {
		err = json.Unmarshal(data, &file)
	}
	if err == nil && file.Version < 1 {
		err = errors.New("it has no version")
	}
	if err != nil {
		return ledger{}, err
	}
	l := ledger{}
	for _, r := range file.Alerts {
		l[Event{Name: r.Name, Kind: r.Kind, Place: r.Place}.id()] = r
	}
	return l.clone(), nil
}

func (s state) write(l ledger) error {
	file := stateFile{Version: stateVersion, Alerts: []record{}}
	for _, id := range slices.Sorted(maps.Keys(l)) {
		file.Alerts = append(file.Alerts, l[id])
	}
	data, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	return disk.WriteFile(s.path, append(data, '\n'))
}

// load returns the state, and the file's part in it. What could not be saved
// outranks the file, except where another process has changed the file since.
func (s state) load() (current, stored ledger, err error) {
	s.mu.Lock()
	unsaved, base := s.unsaved, s.base
	s.mu.Unlock()
	if stored, err = s.read(); unsaved == nil {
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

func (s state) current() ledger {
	l, _, _ := s.load() // update reports a bad file
	return l
}

// update changes the state and saves it. The file may be outdated if it cannot
// be written, as earlier runs will have failed too; so if this process knows no
// better, change is called once more, with doubt.
func (s state) update(change func(l ledger, doubt bool)) {
	s.writing.Lock()
	defer s.writing.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), stateLockWait)
	defer cancel()
	defer s.lockFile(ctx, ".lock")()

	l, stored, readErr := s.load()
	if readErr != nil {
		s.log.Warn("the alert state is unreadable, so alerts may repeat", "file", s.path, "error", readErr)
	}
	change(l, false)
	first := !s.used
	s.used = true
	var unsaved ledger
	if s.path == "" {
		unsaved = l
	} else if readErr != nil || !reflect.DeepEqual(l, stored) || first && len(l) > 0 {
		if err := s.write(l); err != nil {
			s.log.Warn("the alert state cannot be saved, so alerts may repeat", "file", s.path, "error", err)
			if unsaved = l; first {
				change(l, true)
			}
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unsaved, s.base = unsaved, stored
}

// lockFile keeps other processes out. If it cannot, work goes on without the
// lock: a message sent twice is better than none.
func (s state) lockFile(ctx context.Context, suffix string) (unlock func()) {
	if s.path == "" || disk.MakeDir(filepath.Dir(s.path)) != nil {
		return func() {}
	}
	lock := flock.New(s.path + suffix)
	if ok, _ := lock.TryLockContext(ctx, lockPoll); ok {
		_ = disk.Adopt(lock.Path()) // at worst the owner goes without the lock
	}
	return func() { _ = lock.Close() }
}

// takeTurn waits, until ctx ends, for others to finish with one receiver. A
// lock for each keeps its messages single and in order, and delays no other.
func (s state) takeTurn(ctx context.Context, receiver string) (done func()) {
	s.mu.Lock()
	if s.turns == nil {
		s.turns = map[string]chan struct{}{}
	}
	if s.turns[receiver] == nil {
		s.turns[receiver] = make(chan struct{}, 1)
	}
	turn := s.turns[receiver]
	s.mu.Unlock()
	select {
	case turn <- struct{}{}:
		unlock := s.lockFile(ctx, "."+receiver+".lock")
		return func() {
			unlock()
			<-turn
		}
	case <-ctx.Done():
		return func() {}
	}
}
