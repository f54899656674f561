// Package alert tells people when a problem starts, while it lasts and when it
// ends, and pings a dead-man's switch.
package alert

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Kind is a class of problem.
type Kind string

// The kinds of alert.
const (
	BackupFailed  Kind = "backup-failed"
	ShipFailed    Kind = "ship-failed"
	Stale         Kind = "stale"
	Shrunk        Kind = "shrunk"
	Damaged       Kind = "damaged"
	DrillFailed   Kind = "drill-failed"
	PruneFailed   Kind = "prune-failed"
	JournalBehind Kind = "journal-behind"
	Test          Kind = "test"
)

// State says whether a problem lasts.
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
	Message string    `json:"message"` // once resolved, the problem as last seen
	Time    time.Time `json:"time"`    // once resolved, when the problem ended
	Since   time.Time `json:"since"`
	Host    string    `json:"host"`
}

// Finding is the outcome of one check. An empty Problem says that this kind is
// fine in this place now.
type Finding struct {
	Kind    Kind
	Place   string
	Problem string
}

// maxMessage fits every receiver, and an environment variable.
const maxMessage = 8000

// id names the alert alike in every run and on every host.
func (e Event) id() string { return digest(e.Name, string(e.Kind), e.Place) }

func (e Event) title() string {
	title := fmt.Sprintf("[%s] Redoubt %s: %s", strings.ToUpper(string(e.State)), e.Name, e.Kind)
	if e.Place != "" {
		title += " at " + e.Place
	}
	return oneLine(title)
}

func (e Event) text() string {
	lead := ""
	if e.State == Resolved {
		lead = "Ended at " + e.Time.Format(time.RFC3339) + ". The problem was: "
	}
	return fmt.Sprintf("%s%s\nBegan at %s. Reported by %s.", lead, e.Message, e.Since.Format(time.RFC3339), e.Host)
}

// severity is a word that both PagerDuty and common Alertmanager routes know.
func (e Event) severity() string {
	if e.Kind == PruneFailed {
		return "warning" // no data is at risk yet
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

// cut makes text valid UTF-8 of at most limit bytes.
func cut(text string, limit int) string {
	const more = "…"
	if text = strings.ToValidUTF8(text, "\uFFFD"); len(text) <= limit {
		return text
	}
	end := limit - len(more)
	for !utf8.RuneStart(text[end]) {
		end--
	}
	return text[:end] + more
}

func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
}
