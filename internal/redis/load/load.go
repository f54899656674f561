// Package load streams dumps into a running server or cluster with RESTORE. It builds large values
// in pieces, and goes no faster than the server's memory and replicas allow.
package load

import (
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
	// Scratch is a directory for temporary files. If it is empty, the system's own is used.
	Scratch string
}

// Options say what is restored, and how.
type Options struct {
	// Match has globs for the keys' names in the dump. A key is selected if any glob matches.
	Match []string
	// Exclude has globs that leave out keys, even if Match selects them.
	Exclude []string
	// DBs, if not empty, selects source databases and gives their destinations.
	DBs    map[int]int
	Prefix string
	// Functions says whether to restore function libraries. If it is nil, they are restored
	// only when nothing is filtered or prefixed.
	Functions       *bool
	Replace, DryRun bool
	// Timeout limits each wait for a server to load, save, end a script or let its replicas catch up. Zero means no limit.
	Timeout time.Duration
	Now     func() time.Time
	// Progress, if not nil, gets the dumps' bytes as they are sent.
	Progress io.Writer
}

// A job is one restore.
type job struct {
	Options
	dumps             []Dump
	matches, excludes []glob
	target            *target
	survey            survey
	result            Result
	// wrote is set once a write may have reached a server.
	wrote bool
	// stuckSlots has the wait for each slot that was left migrating.
	stuckSlots map[int]retries
	// nameBuffer holds the last key that finalName has prefixed.
	nameBuffer []byte
}

func newJob(dumps []Dump, o Options) *job {
	if o.Now == nil {
		o.Now = time.Now
	}
	return &job{
		Options:    o,
		dumps:      dumps,
		matches:    compileGlobs(o.Match),
		excludes:   compileGlobs(o.Exclude),
		target:     &target{timeout: o.Timeout, slotPatience: clusterPatience},
		stuckSlots: map[int]retries{},
	}
}

// Into restores the dumps into the server at to, or into its cluster. An error
// comes with a Result only after a dry run, or if something may have been written.
func Into(ctx context.Context, to conn.Address, dumps []Dump, o Options) (*Result, error) {
	return newJob(dumps, o).run(ctx, to)
}

func (j *job) run(ctx context.Context, to conn.Address) (*Result, error) {
	began := time.Now()
	defer j.target.close()
	if err := j.prepare(ctx, to); err != nil {
		return nil, err
	}
	r := &j.result
	if r.Failed > 0 && !j.DryRun {
		return nil, fmt.Errorf("nothing was written, because %d of the keys cannot be restored into %s (%s); "+
			"--dry-run lists them, and --exclude can leave them out", r.Failed, r.Server, r.examples())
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
	p := newPipeline(j.target, j.sendMode(), count)
	expired, err := j.streamKeys(ctx, p, j.Progress)
	r.Expired = expired
	j.wrote = j.wrote || p.sentAny && !j.DryRun
	if wouldReplace > 0 {
		r.warn("%d of the keys exist and would be replaced", wouldReplace)
	}
	return err
}

func (j *job) sendMode() sendMode {
	switch {
	case j.DryRun:
		return askExists
	case j.Replace:
		return restoreAll
	}
	return restoreNew
}
