package agent

import (
	"cmp"
	"context"
	"encoding/json"
	"os"
	"sync"
	"time"

	"redoubt/internal/disk"
)

// state is what the agent remembers of its own work, so that its metrics and
// schedules survive a restart. Losing it loses no backup.
type state struct {
	// Since is when the agent first ran here.
	Since  time.Time              `json:"since,omitzero"`
	Backup Runs                   `json:"backup"`
	Scrub  Runs                   `json:"scrub"`
	Drill  Runs                   `json:"drill"`
	Places map[string]*PlaceState `json:"places"`
}

// Runs sums up the runs of one job.
type Runs struct {
	Last        time.Time `json:"last,omitzero"`
	LastSuccess time.Time `json:"last_success,omitzero"`
	Seconds     float64   `json:"seconds"`
	Failed      bool      `json:"failed"`
	Failures    int64     `json:"failures"`
}

func (r *Runs) record(now time.Time, took time.Duration, err error) {
	if r.Last, r.Seconds, r.Failed = now, took.Seconds(), err != nil; r.Failed {
		r.Failures++
	} else {
		r.LastSuccess = now
	}
}

// PlaceState is what is remembered of one place.
type PlaceState struct {
	// Status keeps its figures while the place cannot be asked.
	Status PlaceStatus `json:"status"`
	Ship   Runs        `json:"ship"`
	Scrub  scrubState  `json:"scrub"`
}

func (s *state) place(name string) *PlaceState {
	if s.Places == nil {
		s.Places = map[string]*PlaceState{}
	}
	if s.Places[name] == nil {
		s.Places[name] = &PlaceState{}
	}
	return s.Places[name]
}

type stateKeeper struct {
	mu sync.Mutex
	// unsaved is the state while its file cannot be written.
	unsaved []byte
}

func (a *Agent) readState() state {
	a.state.mu.Lock()
	defer a.state.mu.Unlock()
	return a.loadState()
}

func (a *Agent) loadState() (s state) {
	raw := a.state.unsaved
	if raw == nil {
		raw, _ = os.ReadFile(a.workPath("state.json"))
	}
	_ = json.Unmarshal(raw, &s) // a missing or damaged file is a fresh start
	return s
}

// updateState never fails a job, and never creates the local store.
func (a *Agent) updateState(change func(*state)) {
	a.state.mu.Lock()
	defer a.state.mu.Unlock()
	_, writable := existingDir(a.workPath())
	if writable {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		unlock, err := a.lock(ctx, "state")
		if writable = err == nil; writable {
			defer unlock()
		}
	}
	s := a.loadState()
	s.Since = cmp.Or(s.Since, a.now())
	change(&s)
	a.state.unsaved, _ = json.Marshal(s)
	if writable && disk.WriteFile(a.workPath("state.json"), a.state.unsaved) == nil {
		a.state.unsaved = nil
	}
}
