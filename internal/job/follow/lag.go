package follow

import (
	"sync/atomic"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// Monitor tells how far the journal is behind the server. Its zero value is ready for
// use, and it outlives each Run.
type Monitor struct {
	current atomic.Pointer[monitored]
}

// monitored are the parts of one Run that know of a lag.
type monitored struct {
	local   string
	health  *health
	targets *targets
}

// Lag gives each place's lag: the age of the oldest write that it lacks. While the server's
// writes do not arrive, any could be lacking, so that time counts too. The journal is the
// local one, with its working files. On standby there are no lags.
func (m *Monitor) Lag(journal history.Journal, now time.Time) (following bool, lags map[string]time.Duration) {
	run := m.current.Load()
	if run == nil {
		return false, nil
	}
	cutOffSince, standby := run.health.link()
	if standby {
		return false, nil
	}
	var cutOffFor time.Duration
	if !cutOffSince.IsZero() {
		cutOffFor = time.Since(cutOffSince)
	}
	lags = map[string]time.Duration{run.local: cutOffFor}
	for _, s := range run.targets.shippers {
		lags[s.settings.Name] = max(cutOffFor, s.progress.Load().lag(journal, now))
	}
	return cutOffSince.IsZero(), lags
}

// progress is what a target was last known to hold. It outlasts a lost connection.
type progress struct {
	segments []catalog.ID
	// since is the time before which no write counts as lacking. It is that of the last write
	// sent, because a merged segment begins with writes that the target has already. Until the
	// target has been listed, it is when the shipper started.
	since time.Time
}

func (p *progress) lag(journal history.Journal, now time.Time) (lag time.Duration) {
	manifests := map[catalog.ID]*catalog.Manifest{}
	var ids []catalog.ID
	for _, chain := range journal {
		for _, m := range chain.Segments {
			if !m.Segment.Last.Before(p.since) {
				manifests[m.ID] = m
				ids = append(ids, m.ID)
			}
		}
	}
	for _, id := range history.Uncovered(ids, p.segments) {
		oldest := manifests[id].Segment.First
		if oldest.Before(p.since) {
			oldest = p.since
		}
		lag = max(lag, now.Sub(oldest))
	}
	return lag
}
