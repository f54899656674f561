package workdir

import (
	"context"
	"encoding/json"
	"os"
	"time"

	"redoubt/internal/disk"
)

const stateFile = "state.json"

// ReadState reads the state. A missing or damaged file is a fresh start.
func (d *Dir) ReadState() State {
	d.memory.stateMu.Lock()
	defer d.memory.stateMu.Unlock()
	return d.loadState()
}

func (d *Dir) loadState() (s State) {
	raw := d.memory.unsavedState
	if raw == nil {
		raw, _ = os.ReadFile(d.Path(stateFile))
	}
	_ = json.Unmarshal(raw, &s)
	return s
}

// UpdateState changes the state. It never fails a job, and never creates the local
// store: what cannot be written stays in memory.
func (d *Dir) UpdateState(change func(*State)) {
	d.memory.stateMu.Lock()
	defer d.memory.stateMu.Unlock()
	unlock, writable := d.lockStateFile()
	if writable {
		defer unlock()
	}
	state := d.loadState()
	if state.Since.IsZero() {
		state.Since = d.options.Now()
	}
	change(&state)
	d.memory.unsavedState, _ = json.Marshal(state)
	if !writable {
		return
	}
	if err := disk.WriteFile(d.Path(stateFile), d.memory.unsavedState); err == nil {
		d.memory.unsavedState = nil
	}
}

func (d *Dir) lockStateFile() (unlock func(), ok bool) {
	if !d.Exists() {
		return nil, false
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	unlock, err := d.Lock(ctx, "state")
	return unlock, err == nil
}
