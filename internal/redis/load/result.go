package load

import (
	"fmt"
	"slices"
	"strings"

	"redoubt/internal/format/rdb"
)

// Failure is a key that cannot be restored, by its database and name in the dump.
type Failure struct {
	DB     int    `json:"db"`
	Key    string `json:"key"`
	Reason string `json:"reason"`
}

// maxFailures limits the failures that a Result lists.
const maxFailures = 100

// Result says what a restore did, or what a dry run found that it would do.
type Result struct {
	Server  string `json:"server"`
	Cluster bool   `json:"cluster"`
	// Restored includes the keys that replaced other keys. Existing counts the keys that were kept.
	Restored  int64 `json:"restored"`
	Existing  int64 `json:"existing"`
	Expired   int64 `json:"expired"`
	Failed    int64 `json:"failed"`
	Functions int   `json:"functions"`
	// Failures has the first of the keys that Failed counts.
	Failures []Failure `json:"failures,omitempty"`
	Durable  bool      `json:"durable"`
	// Persistence says how the data was made durable, or why not.
	Persistence string   `json:"persistence"`
	Warnings    []string `json:"warnings,omitempty"`
	// SendSeconds covers the checks and the writes, but not the wait for the disk.
	SendSeconds float64 `json:"send_seconds"`
}

// warn adds a warning, unless the same warning has been given already.
func (r *Result) warn(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if !slices.Contains(r.Warnings, text) {
		r.Warnings = append(r.Warnings, text)
	}
}

// fail counts a key that cannot be restored.
func (r *Result) fail(db int, key []byte, reason string) {
	r.Failed++
	if len(r.Failures) < maxFailures {
		name := string(key[:min(len(key), rdb.MaxText)])
		r.Failures = append(r.Failures, Failure{DB: db, Key: name, Reason: reason})
	}
}

// examples names the first failures.
func (r *Result) examples() string {
	const maxExamples = 3
	var texts []string
	for _, f := range r.Failures[:min(len(r.Failures), maxExamples)] {
		texts = append(texts, fmt.Sprintf("%q in database %d: %s", f.Key, f.DB, f.Reason))
	}
	return strings.Join(texts, "; ")
}
