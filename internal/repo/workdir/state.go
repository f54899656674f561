package workdir

import (
	"time"

	"redoubt/internal/repo/catalog"
)

// State is what the agent remembers of its own work, so that its metrics and
// schedules survive a restart. Losing it loses no backup.
type State struct {
	// Since is when the agent first ran here.
	Since  time.Time              `json:"since,omitzero"`
	Backup Runs                   `json:"backup"`
	Scrub  Runs                   `json:"scrub"`
	Drill  Runs                   `json:"drill"`
	Places map[string]*PlaceState `json:"places"`
	// JournalDrill counts the drills that compared the journal with a snapshot, or failed to replay it.
	JournalDrill Runs `json:"journal_drill"`
	// Unpack counts the daily checks that a new backup unpacks.
	Unpack Runs `json:"unpack"`
	// Judged is the last backup that was checked for a loss of data.
	Judged catalog.ID `json:"judged,omitempty"`
}

// Runs sums up the runs of one job.
type Runs struct {
	Last        time.Time `json:"last,omitzero"`
	LastSuccess time.Time `json:"last_success,omitzero"`
	Seconds     float64   `json:"seconds"`
	Failed      bool      `json:"failed"`
	Failures    int64     `json:"failures"`
}

// Run is how one run of a job went.
type Run struct {
	Ended time.Time
	Took  time.Duration
	Err   error
}

// AddTo counts the run among a job's runs.
func (r Run) AddTo(runs *Runs) {
	runs.Last = r.Ended
	runs.Seconds = r.Took.Seconds()
	runs.Failed = r.Err != nil
	if runs.Failed {
		runs.Failures++
	} else {
		runs.LastSuccess = r.Ended
	}
}

// DrillRun is how a drill went.
type DrillRun struct {
	Run
	// Journal is zero if the journal was not put to the test.
	Journal Run
	// Compared says that a replay was compared with a snapshot.
	HasJournal, Compared bool
}

// AddDrill counts a drill of a place. It reports whether that place's journal is in doubt: it
// has differed from a snapshot, and has not matched one since.
func (s *State) AddDrill(place string, run DrillRun) (inDoubt bool) {
	run.AddTo(&s.Drill)
	if run.Compared {
		s.Place(place).JournalDiffers = run.Err != nil
	}
	known := s.Places[place]
	if known != nil && run.Err == nil && !run.HasJournal {
		known.JournalDiffers = false
	}
	inDoubt = known != nil && known.JournalDiffers
	if !run.Journal.Ended.IsZero() {
		run.Journal.AddTo(&s.JournalDrill)
	} else if run.Err == nil && !inDoubt {
		s.JournalDrill.Failed = false
	}
	return inDoubt
}

// PlaceState is what is remembered of one place.
type PlaceState struct {
	// Status keeps its figures while the place cannot be asked.
	Status PlaceStatus `json:"status"`
	Ship   Runs        `json:"ship"`
	Scrub  ScrubState  `json:"scrub"`
	// JournalDiffers says that the last replay of the place's journal did not give the next snapshot.
	JournalDiffers bool `json:"journal_differs,omitempty"`
}

// PlaceStatus says whether one place holds recent data.
type PlaceStatus struct {
	Place     string `json:"place"`
	OK        bool   `json:"ok"`
	Problem   string `json:"problem,omitempty"`
	Reachable bool   `json:"reachable"`
	// Newest is the newest backup that looks whole and is not dated in the future.
	Newest        catalog.ID `json:"newest,omitempty"`
	DataTime      time.Time  `json:"data_time,omitzero"`
	MaxAgeSeconds int64      `json:"max_age_seconds"`
	Keys          *int64     `json:"keys,omitempty"`
	StoredSize    int64      `json:"stored_size"`
	Backups       int        `json:"backups"`
	// Bytes counts each tier's copy, though some are hard links.
	Bytes int64 `json:"bytes"`
}

// ScrubState lets each scrub go on where the last one stopped.
type ScrubState struct {
	// Cursor is the last copy checked. Scrubs work from new to old, so that new
	// backups cannot keep them from ever reaching the old ones.
	Cursor string `json:"cursor,omitempty"`
	// Debt is what earlier scrubs spent beyond their budget, on a large copy.
	Debt int64 `json:"debt,omitempty"`
	// Damaged copies are checked every time. Otherwise their alert would end before
	// they were repaired.
	Damaged []string `json:"damaged,omitempty"`
}

// Place is the state of the named place, which it adds if need be.
func (s *State) Place(name string) *PlaceState {
	if s.Places == nil {
		s.Places = map[string]*PlaceState{}
	}
	if s.Places[name] == nil {
		s.Places[name] = &PlaceState{}
	}
	return s.Places[name]
}

// SetStatus remembers a place's status. A place that could not be asked keeps its
// last figures.
func (s *State) SetStatus(status PlaceStatus) {
	known := &s.Place(status.Place).Status
	if status.Reachable {
		*known = status
		return
	}
	known.Place = status.Place
	known.OK = status.OK
	known.Problem = status.Problem
	known.Reachable = false
	known.MaxAgeSeconds = status.MaxAgeSeconds
}
