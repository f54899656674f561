// Package load streams dumps into a running server or cluster with RESTORE.
package load

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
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
	// Match has globs for the keys' names in the dump. A key is selected if any glob matches.
	Match []string
	// DBs, if not empty, selects source databases and gives their destinations.
	DBs    map[int]int
	Prefix string
	// Functions says whether to restore function libraries. If it is nil, they are restored
	// only when nothing is filtered or prefixed.
	Functions       *bool
	Replace, DryRun bool
	// Timeout limits each wait for a server to load or save. Zero means no limit.
	Timeout time.Duration
	Now     func() time.Time
	// Progress, if not nil, gets the dumps' bytes as they are sent.
	Progress io.Writer
}

// A job is one restore.
type job struct {
	Options
	dumps  []Dump
	globs  []glob
	target *target
	survey survey
	result Result
	// wrote is set once a write may have reached a server.
	wrote bool
	// nameBuffer holds the last key that finalName has prefixed.
	nameBuffer []byte
}

func newJob(dumps []Dump, o Options) *job {
	if o.Now == nil {
		o.Now = time.Now
	}
	j := &job{Options: o, dumps: dumps, target: &target{timeout: o.Timeout}}
	for _, pattern := range o.Match {
		j.globs = append(j.globs, compileGlob(pattern))
	}
	return j
}

// Into restores the dumps into the server at to, or into its cluster. An error
// comes with a Result only after a dry run, or if something may have been written.
func Into(ctx context.Context, to conn.Address, dumps []Dump, o Options) (*Result, error) {
	began := time.Now()
	j := newJob(dumps, o)
	defer j.target.close()
	if err := j.prepare(ctx, to); err != nil {
		return nil, err
	}
	r := &j.result
	if r.Failed > 0 && !o.DryRun {
		return nil, fmt.Errorf("nothing was written, because %d of the keys cannot be restored into %s (%s); "+
			"--dry-run lists them, and --match can leave them out", r.Failed, r.Server, r.examples())
	}

	err := j.sendKeys(ctx)
	if err == nil {
		err = j.sendLibraries(ctx)
	}
	r.SendSeconds = time.Since(began).Seconds()
	if err != nil && !j.wrote {
		return nil, err
	}
	if err != nil {
		r.Persistence = "The restore stopped early, so nothing was done to make it durable."
		return r, fmt.Errorf("the restore stopped after %d keys, and can be run again: %w", r.Restored, err)
	}

	if j.wrote {
		err = j.makeDurable(ctx)
	} else {
		r.Persistence = "Nothing was written."
	}
	if r.Failed > 0 {
		err = errors.Join(fmt.Errorf("%d of the keys cannot be restored (%s)", r.Failed, r.examples()), err)
	}
	return r, err
}

// sendKeys restores the selected keys or, in a dry run, asks whether they exist.
func (j *job) sendKeys(ctx context.Context) error {
	r := &j.result
	var wouldReplace int64
	count := func(_ *node, db int, q *request) {
		switch {
		case q.refusal != "":
			r.fail(db, q.key[len(j.Prefix):], q.refusal)
		case !q.exists:
			r.Restored++
		case j.Replace:
			r.Restored++
			wouldReplace++
		default:
			r.Existing++
		}
	}
	p := newPipeline(j.target, sendMode{existsOnly: j.DryRun, replace: j.Replace}, count)
	expired, err := j.streamKeys(ctx, p, j.Progress)
	r.Expired = expired
	j.wrote = p.sentAny && !j.DryRun
	if wouldReplace > 0 {
		r.warn("%d of the keys exist and would be replaced", wouldReplace)
	}
	return err
}

// streamKeys passes the selected keys of all dumps through p. It leaves out the keys that
// have expired, and counts them.
func (j *job) streamKeys(ctx context.Context, p *pipeline, progress io.Writer) (expired int64, err error) {
	for dump := range j.dumps {
		x := rdb.Export{Measure: p.existsOnly}
		if !p.existsOnly {
			x.Reserve = j.survey.dumps[dump].largestPayload
		}
		x.Want = func(e *rdb.Entry) bool {
			selected := j.selects(dump, e)
			if selected && j.hasExpired(e) {
				expired++
				return false
			}
			return selected
		}
		x.Key = func(e *rdb.Entry) error { return j.sendKey(ctx, p, dump, e) }
		err = j.export(ctx, dump, x, progress)
		if err != nil {
			break
		}
	}
	// The replies to what has been sent are read even after a failure.
	drainErr := p.drain(ctx)
	return expired, cmp.Or(err, drainErr)
}

func (j *job) sendKey(ctx context.Context, p *pipeline, dump int, e *rdb.Entry) error {
	key := j.finalName(e)
	if j.whyUnsendable(key, e) != "" {
		return nil // The survey has counted this key as failed.
	}
	memory := j.survey.dumps[dump].estimateMemory(leastMemory(e))
	q := request{key: key, payload: e.Payload, expiryMS: e.ExpiryMS, memory: memory}
	return p.send(ctx, e.DB, j.destination(e.DB), q)
}
