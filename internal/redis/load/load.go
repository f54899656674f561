// Package load streams dumps into a running server or cluster with RESTORE.
package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
)

// Dump is a plain RDB file that has been verified.
type Dump struct {
	Path    string
	Summary rdb.Summary
	TTL     rdb.TTL
	// Slots, if not nil, leaves out the keys of all other slots.
	Slots cluster.Slots
}

// Options say what is restored, and how.
type Options struct {
	// Match has globs for the keys' names in the dump; any one of them selects a key.
	Match []string
	// DBs, if not empty, selects source databases and gives their destinations.
	DBs    map[int]int
	Prefix string
	// Functions, if nil, restores libraries only when nothing is filtered or prefixed.
	Functions       *bool
	Replace, DryRun bool
	// Timeout limits each wait for a server to load or save. Zero is no limit.
	Timeout time.Duration
	Now     func() time.Time
	// Progress, if not nil, gets the dumps' bytes as they are sent.
	Progress io.Writer
}

// Failure is a key that cannot be restored, by its database and name in the dump.
type Failure struct {
	DB     int    `json:"db"`
	Key    string `json:"key"`
	Reason string `json:"reason"`
}

const maxFailures = 100

// Result says what a restore did, or what a dry run found that it would do.
type Result struct {
	Server  string `json:"server"`
	Cluster bool   `json:"cluster"`
	// Restored includes the keys that replaced others; Existing were kept.
	Restored  int64 `json:"restored"`
	Existing  int64 `json:"existing"`
	Expired   int64 `json:"expired"`
	Failed    int64 `json:"failed"`
	Functions int   `json:"functions"`
	// Failures has the first of those that Failed counts.
	Failures []Failure `json:"failures,omitempty"`
	Durable  bool      `json:"durable"`
	// Persistence says how the data was made durable, or why not.
	Persistence string   `json:"persistence"`
	Warnings    []string `json:"warnings,omitempty"`
	// SendSeconds covers the checks and the writes, but not the wait for the disk.
	SendSeconds float64 `json:"send_seconds"`
}

func (r *Result) warn(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(r.Warnings, text) {
		r.Warnings = append(r.Warnings, text)
	}
}

func (r *Result) fail(db int, key []byte, reason string) {
	if r.Failed++; len(r.Failures) < maxFailures {
		r.Failures = append(r.Failures, Failure{db, string(key[:min(len(key), rdb.MaxText)]), reason})
	}
}

// examples names the first failures.
func (r *Result) examples() string {
	var texts []string
	for _, f := range r.Failures[:min(len(r.Failures), 3)] {
		texts = append(texts, fmt.Sprintf("%q in database %d: %s", f.Key, f.DB, f.Reason))
	}
	return strings.Join(texts, "; ")
}

// A job is one restore.
type job struct {
	Options
	dumps  []Dump
	globs  []glob
	target *target
	found  survey
	result Result
	wrote  bool // a write may have reached a server

	name []byte // the last prefixed key
}

// Into restores the dumps into the server at to, or into its cluster. An error
// comes with a Result only after a dry run, or if something may have been written.
func Into(ctx context.Context, to conn.Address, dumps []Dump, o Options) (*Result, error) {
	began := time.Now()
	if o.Now == nil {
		o.Now = time.Now
	}
	j := &job{Options: o, dumps: dumps, target: &target{timeout: o.Timeout}}
	for _, pattern := range o.Match {
		j.globs = append(j.globs, compileGlob(pattern))
	}
	defer j.target.close()
	if err := j.prepare(ctx, to); err != nil {
		return nil, err
	}
	r := &j.result
	if r.Failed > 0 && !o.DryRun {
		return nil, fmt.Errorf("nothing was written, because %d of the keys cannot be restored into %s (%s); --dry-run lists them, and --match can leave them out",
			r.Failed, r.Server, r.examples())
	}
	err := j.sendKeys(ctx)
	if err == nil {
		err = j.sendLibraries(ctx)
	}
	r.SendSeconds = time.Since(began).Seconds()
	switch {
	case err != nil && !j.wrote:
		return nil, err
	case err != nil:
		r.Persistence = "The restore stopped early, so nothing was done to make it durable."
		return r, fmt.Errorf("the restore stopped after %d keys, and can be run again: %w", r.Restored, err)
	case !j.wrote:
		r.Persistence = "Nothing was written."
	default:
		err = j.finish(ctx)
	}
	if r.Failed > 0 {
		err = errors.Join(fmt.Errorf("%d of the keys cannot be restored (%s)", r.Failed, r.examples()), err)
	}
	return r, err
}

// sendKeys restores the selected keys or, in a dry run, asks whether they exist.
func (j *job) sendKeys(ctx context.Context) error {
	r := &j.result
	var replaced int64
	p := newPipeline(j.target, j.DryRun, j.Replace, func(_ *node, db int, q *request) {
		switch {
		case q.refusal != "":
			r.fail(db, q.key[len(j.Prefix):], q.refusal)
		case q.exists && !j.Replace:
			r.Existing++
		case q.exists:
			replaced++
			fallthrough
		default:
			r.Restored++
		}
	})
	expired, err := j.stream(ctx, p, j.Progress)
	r.Expired, j.wrote = expired, p.sent && !j.DryRun
	if replaced > 0 {
		r.warn("%d of the keys exist and would be replaced", replaced)
	}
	return err
}

// stream passes the selected keys through p, but for those that it counts as expired.
func (j *job) stream(ctx context.Context, p *pipeline, progress io.Writer) (expired int64, err error) {
	for i := 0; i < len(j.dumps) && err == nil; i++ {
		x := rdb.Export{Measure: p.asksOnly}
		if !x.Measure {
			x.Reserve = j.found.largest[i]
		}
		x.Want = func(e *rdb.Entry) bool {
			selected := j.selects(i, e)
			if selected && j.hasExpired(e) {
				expired++
				return false
			}
			return selected
		}
		x.Key = func(e *rdb.Entry) error {
			key := j.finalName(e)
			if j.obstacle(key, e) != "" {
				return nil // the survey has counted it
			}
			q := request{key: key, payload: e.Payload, expiryMS: e.ExpiryMS, memory: int64(float64(leastMemory(e)) * j.found.overhead[i])}
			return p.send(ctx, e.DB, j.destination(e.DB), q)
		}
		err = j.export(ctx, i, x, progress)
	}
	if settled := p.settle(ctx); err == nil {
		err = settled
	}
	return expired, err
}
