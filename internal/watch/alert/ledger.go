package alert

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// keepResolved is how long the end of a problem waits for a receiver that is
// down: long enough for the next daily run.
const keepResolved = 26 * time.Hour

// record is an alert that fires, or whose end some receiver has yet to hear of.
// It is part of the state file's format.
type record struct {
	Name    string    `json:"name"`
	Kind    Kind      `json:"kind"`
	Place   string    `json:"place"`
	Message string    `json:"message"`
	Since   time.Time `json:"since"`
	Ended   time.Time `json:"ended,omitzero"`
	// Told has the receivers that will need the resolution, each with the time
	// when it last took the firing message: zero if it has not.
	Told map[string]time.Time `json:"told,omitempty"`
}

func (r record) event(now time.Time) Event {
	e := Event{Kind: r.Kind, State: Firing, Name: r.Name, Place: r.Place, Message: r.Message, Time: now, Since: r.Since, Host: hostname()}
	if !r.Ended.IsZero() {
		e.State, e.Time = Resolved, r.Ended
	}
	return e
}

// ledger holds records by their alert's id, and the rules for what is sent when.
type ledger map[string]record

func (l ledger) clone() ledger {
	c := ledger{}
	for id, r := range l {
		told := map[string]time.Time{}
		maps.Copy(told, r.Told)
		r.Told = told
		c[id] = r
	}
	return c
}

// note takes in a finding. With again, a known problem is announced anew.
func (l ledger) note(name string, f Finding, now time.Time, again bool) {
	id := Event{Name: name, Kind: f.Kind, Place: f.Place}.id()
	r, known := l[id]
	firing := known && r.Ended.IsZero()
	switch {
	case f.Problem != "":
		if !known {
			r = record{Name: name, Kind: f.Kind, Place: f.Place, Told: map[string]time.Time{}}
		}
		if !firing {
			r.Since, r.Ended = now, time.Time{}
		}
		if !firing || again {
			for receiver := range r.Told {
				r.Told[receiver] = time.Time{}
			}
		}
		r.Message = cut(f.Problem, maxMessage)
	case firing:
		r.Ended = now
	default:
		return
	}
	l[id] = r
}

// enrol marks a receiver as owed the end of all that fires. A try that seems to
// fail may have arrived, so this comes before the first.
func (l ledger) enrol(name, receiver string) {
	for _, r := range l {
		if _, known := r.Told[receiver]; !known && r.Name == name && r.Ended.IsZero() {
			r.Told[receiver] = time.Time{}
		}
	}
}

// tidy drops what is finished. It also pulls back times that lie ahead, since
// reminders would otherwise wait for a clock that jumped back to catch up.
func (l ledger) tidy(now time.Time) {
	past := func(t time.Time) time.Time {
		if t.After(now) {
			return now
		}
		return t
	}
	for id, r := range l {
		r.Since, r.Ended = past(r.Since), past(r.Ended)
		for receiver, t := range r.Told {
			r.Told[receiver] = past(t)
		}
		l[id] = r
		if !r.Ended.IsZero() && (len(r.Told) == 0 || now.Sub(r.Ended) > keepResolved) {
			delete(l, id)
		}
	}
}

// due lists what a receiver has to be sent.
func (l ledger) due(name, receiver string, remind time.Duration, now time.Time) []Event {
	return l.events(name, now, func(r record) bool {
		told, enrolled := r.Told[receiver]
		return enrolled && (!r.Ended.IsZero() || told.IsZero() || remind > 0 && now.Sub(told) >= remind)
	})
}

// delivered notes that a receiver took e, unless the alert has moved on since.
func (l ledger) delivered(receiver string, e Event) {
	switch r, known := l[e.id()]; {
	case !known || r.Ended.IsZero() != (e.State == Firing) || r.Since.After(e.Since):
	case e.State == Firing:
		r.Told[receiver] = e.Time
	default:
		delete(r.Told, receiver)
	}
}

func (l ledger) events(name string, now time.Time, want func(record) bool) []Event {
	var events []Event
	for _, r := range l {
		if r.Name == name && want(r) {
			events = append(events, r.event(now))
		}
	}
	slices.SortFunc(events, func(a, b Event) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Place, b.Place))
	})
	return events
}
