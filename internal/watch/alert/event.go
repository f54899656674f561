// Package alert tells people when a problem starts, while it lasts and when it
// ends, and pings a dead-man's switch.
package alert

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"time"
)

// Kind is a class of problem.
type Kind string

// The kinds of alert.
const (
	BackupFailed  Kind = "backup-failed"
	ShipFailed    Kind = "ship-failed"
	Stale         Kind = "stale"
	Shrunk        Kind = "shrunk"
	RolledBack    Kind = "rolled-back"
	SharedName    Kind = "shared-name"
	Unreadable    Kind = "unreadable"
	WrongDataDir  Kind = "wrong-data-dir"
	Damaged       Kind = "damaged"
	DrillFailed   Kind = "drill-failed"
	PruneFailed   Kind = "prune-failed"
	JournalBehind Kind = "journal-behind"
	Test          Kind = "test"
)

// State says whether a problem still lasts.
type State string

// The states of an alert.
const (
	Firing   State = "firing"
	Resolved State = "resolved"
)

// Event is one message about an alert, which Name, Kind and Place identify.
type Event struct {
	Kind    Kind      `json:"kind"`
	State   State     `json:"state"`
	Name    string    `json:"name"`
	Place   string    `json:"place"`
	Message string    `json:"message"` // Once resolved, this is the problem as it was last seen.
	Time    time.Time `json:"time"`    // Once resolved, this is when the problem ended.
	Since   time.Time `json:"since"`
	Host    string    `json:"host"`
}

// Finding is the outcome of one check. An empty Problem says that the place has
// no problem of this kind now.
type Finding struct {
	Kind    Kind
	Place   string
	Problem string
	// CheckedAt, if set, keeps a finding that is reported late from ending an alert that a later check
	// has raised or confirmed.
	CheckedAt time.Time
}

func (f Finding) isProblem() bool { return f.Problem != "" }

// maxMessage is a length in bytes that fits every receiver, and an environment variable.
const maxMessage = 8000

// alertID identifies an alert. The ID is the same in every run and on every host.
func alertID(name string, kind Kind, place string) string { return digest(name, string(kind), place) }

func (e Event) id() string { return alertID(e.Name, e.Kind, e.Place) }

// Title is one line with the state, the name, the kind and the place. Templates may use it.
func (e Event) Title() string {
	title := fmt.Sprintf("[%s] Redoubt %s: %s", strings.ToUpper(string(e.State)), e.Name, e.Kind)
	if e.Place != "" {
		title += " at " + e.Place
	}
	return collapseSpacesAndControls(title)
}

// Text is the message, with when the problem began and ended. Templates may use it.
func (e Event) Text() string {
	lead := ""
	if e.State == Resolved {
		lead = "Ended at " + e.Time.Format(time.RFC3339) + ". The problem was: "
	}
	return fmt.Sprintf("%s%s\nBegan at %s. Reported by %s.", lead, e.Message, e.Since.Format(time.RFC3339), e.Host)
}

// severity is a word that both PagerDuty and common Alertmanager routes know.
func (e Event) severity() string {
	if e.Kind == PruneFailed {
		return "warning" // No data is at risk yet.
	}
	return "critical"
}

func hostname() string {
	if host, err := os.Hostname(); err == nil && host != "" {
		return host
	}
	return "localhost"
}

func digest(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return fmt.Sprintf("%x", sum[:12])
}
