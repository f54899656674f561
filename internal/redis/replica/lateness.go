package replica

import (
	"sync"
	"time"
)

const (
	// lookEvery is how often the server's offset is noted.
	lookEvery = 500 * time.Millisecond
	// maxDelay is how long after a write was made it may be stamped without a mark. It allows
	// for the time between two looks, and for a busy machine.
	maxDelay = 2 * time.Second
	// maxSightings bounds the memory that a stream takes while it cannot read.
	maxSightings = 1000
)

// sighting says that the server had not passed an offset at some time. Every write from that
// offset on was made later.
type sighting struct {
	at     time.Time
	offset int64
}

// sightings passes what the guard sees of the server to the stream.
type sightings struct {
	mu      sync.Mutex
	pending []sighting
}

func (s *sightings) add(seen sighting) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending) < maxSightings {
		s.pending = append(s.pending, seen)
	}
}

func (s *sightings) take() []sighting {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := s.pending
	s.pending = nil
	return taken
}

// lateness works out which writes arrive long after they were made. The stream has no clock,
// so it cannot tell a stalled agent, a stalled network or a replica that has lost its primary
// from a server that was idle. Only a look at the server's offset can.
type lateness struct {
	// notBefore is the earliest time at which the next write can have been made.
	notBefore time.Time
	// ahead are the sightings of offsets that the stream has not reached yet, oldest first.
	ahead []sighting
	// backlogEnd is the server's offset when the link was made. All writes before it are late.
	backlogEnd int64
}

func (l *lateness) add(seen []sighting) {
	if len(l.ahead) < maxSightings {
		l.ahead = append(l.ahead, seen...)
	}
}

// advance takes in the sightings up to an offset that the stream has reached.
func (l *lateness) advance(offset int64) {
	for len(l.ahead) > 0 && l.ahead[0].offset <= offset {
		l.notBefore = l.ahead[0].at
		l.ahead = l.ahead[1:]
	}
}

// since is when the write at an offset, which arrives now, may have been made. It is zero if
// that write is on time.
func (l *lateness) since(offset int64, now time.Time) time.Time {
	l.advance(offset)
	// The wall clock also runs while a machine is suspended, which the monotonic clock does not.
	delay := time.Duration(now.UnixMilli()-l.notBefore.UnixMilli()) * time.Millisecond
	if offset < l.backlogEnd || delay > maxDelay {
		return l.notBefore
	}
	return time.Time{}
}
