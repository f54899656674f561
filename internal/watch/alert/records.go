package alert

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// keepResolved is how long a resolved alert is kept for a receiver that is down.
// It is long enough for the next daily run.
const keepResolved = 26 * time.Hour

// record is an alert that is firing, or a resolved alert that some receiver has
// not been sent yet. It is part of the state file's format.
type record struct {
	Name    string    `json:"name"`
	Kind    Kind      `json:"kind"`
	Place   string    `json:"place"`
	Message string    `json:"message"`
	Since   time.Time `json:"since"`
	Ended   time.Time `json:"ended,omitzero"`
	// Checked is the latest CheckedAt of the findings that showed the problem.
	Checked time.Time `json:"checked,omitzero"`
	// Notified lists the receivers that must be sent the resolution. The time is when
	// the receiver last accepted the firing message, or zero if it has not yet.
	Notified map[string]time.Time `json:"told,omitempty"`
}

func (r record) firing() bool { return r.Ended.IsZero() }

func (r record) event(now time.Time) Event {
	e := Event{
		Kind:    r.Kind,
		State:   Firing,
		Name:    r.Name,
		Place:   r.Place,
		Message: r.Message,
		Time:    now,
		Since:   r.Since,
		Host:    hostname(),
	}
	if !r.firing() {
		e.State = Resolved
		e.Time = r.Ended
	}
	return e
}

// finished reports whether the alert is resolved, and nothing more will be sent about it.
func (r record) finished(now time.Time) bool {
	if r.firing() {
		return false
	}
	return len(r.Notified) == 0 || now.Sub(r.Ended) > keepResolved
}

// dueFor reports whether the receiver must be sent a message about the alert now.
func (r record) dueFor(receiver string, remind time.Duration, now time.Time) bool {
	notifiedAt, subscribed := r.Notified[receiver]
	if !subscribed {
		return false
	}
	if !r.firing() || notifiedAt.IsZero() {
		return true
	}
	return remind > 0 && now.Sub(notifiedAt) >= remind
}

// recordSet holds records by their alert's ID. Its methods decide what is sent, and when.
type recordSet map[string]record

// clone returns a deep copy, in which no record has a nil map.
func (set recordSet) clone() recordSet {
	copied := recordSet{}
	for id, r := range set {
		notified := map[string]time.Time{}
		maps.Copy(notified, r.Notified)
		r.Notified = notified
		copied[id] = r
	}
	return copied
}

// applyFinding starts, updates or resolves an alert. With resend, an alert that is
// already firing is sent to every receiver again.
func (set recordSet) applyFinding(name string, f Finding, now time.Time, resend bool) {
	id := alertID(name, f.Kind, f.Place)
	r, known := set[id]
	wasFiring := known && r.firing()
	if !f.isProblem() {
		overtaken := !f.CheckedAt.IsZero() && r.Checked.After(f.CheckedAt) && !r.Checked.After(now)
		if wasFiring && !overtaken {
			r.Ended = now
			set[id] = r
		}
		return
	}

	if !known {
		r = record{Name: name, Kind: f.Kind, Place: f.Place, Notified: map[string]time.Time{}}
	}
	if !wasFiring {
		r.Since = now
		r.Ended = time.Time{}
	}
	if !wasFiring || resend {
		for receiver := range r.Notified {
			r.Notified[receiver] = time.Time{}
		}
	}
	if f.CheckedAt.After(r.Checked) {
		r.Checked = f.CheckedAt
	}
	r.Message = truncate(f.Problem, maxMessage)
	set[id] = r
}

// subscribe records that the receiver must be sent the resolution of every firing
// alert of the data set. It is called before the first attempt to send, because an
// attempt that seems to fail may still have arrived.
func (set recordSet) subscribe(name, receiver string) {
	for _, r := range set {
		if r.Name != name || !r.firing() {
			continue
		}
		if _, subscribed := r.Notified[receiver]; !subscribed {
			r.Notified[receiver] = time.Time{}
		}
	}
}

// cleanUp drops the finished records. It also moves times in the future back to now.
// Otherwise, after the clock jumps back, reminders would wait for it to catch up.
func (set recordSet) cleanUp(now time.Time) {
	for id, r := range set {
		r.Since = notAfter(r.Since, now)
		r.Checked = notAfter(r.Checked, now)
		r.Ended = notAfter(r.Ended, now)
		for receiver, at := range r.Notified {
			r.Notified[receiver] = notAfter(at, now)
		}
		if r.finished(now) {
			delete(set, id)
		} else {
			set[id] = r
		}
	}
}

func notAfter(at, limit time.Time) time.Time {
	if at.After(limit) {
		return limit
	}
	return at
}

// due lists the events that a receiver must be sent now.
func (set recordSet) due(name, receiver string, remind time.Duration, now time.Time) []Event {
	return set.events(name, now, func(r record) bool { return r.dueFor(receiver, remind, now) })
}

// markDelivered records that a receiver accepted e. It does nothing if the alert
// was resolved or started again while e was being sent.
func (set recordSet) markDelivered(receiver string, e Event) {
	r, known := set[e.id()]
	if !known {
		return
	}
	stateChanged := r.firing() != (e.State == Firing)
	restarted := r.Since.After(e.Since)
	if stateChanged || restarted {
		return
	}
	if e.State == Firing {
		r.Notified[receiver] = e.Time
	} else {
		delete(r.Notified, receiver)
	}
}

// events lists the wanted records of one data set as events, sorted by kind and place.
func (set recordSet) events(name string, now time.Time, want func(record) bool) []Event {
	var events []Event
	for _, r := range set {
		if r.Name == name && want(r) {
			events = append(events, r.event(now))
		}
	}
	slices.SortFunc(events, func(a, b Event) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Place, b.Place))
	})
	return events
}
