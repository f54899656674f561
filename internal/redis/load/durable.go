package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"redoubt/internal/redis/conn"
)

// A verdict is how one node keeps the data.
type verdict struct {
	durable bool
	text    string
}

var (
	inAOF        = verdict{true, "The data is in the append-only file and synced to disk."}
	inAOFUnknown = verdict{true, "The data is in the append-only file, and synced to disk unless appendfsync is no."}
	inAOFOnly    = verdict{true, "The data is in the append-only file and survives a crash of the server; with appendfsync no, the system decides when it reaches the disk."}
	inSnapshot   = verdict{true, "The data is in a snapshot that the server began after the last write."}
	inMemory     = verdict{false, "The server has no persistence, so the data is lost when it stops."}
	unknown      = verdict{false, "The server has no append-only file and hides CONFIG and BGSAVE, so the data may be lost if it stops before its own next snapshot."}
	unsaved      = verdict{false, "The data is in the server's memory, but is not known to be on its disk."}
)

// finish has every node make the data durable, and checks that it is still there.
// Nodes take turns, since several may share a machine and its disk.
func (j *job) finish(ctx context.Context) error {
	r := &j.result
	r.Durable = true
	var texts []string
	var errs []error
	for _, n := range j.target.nodes {
		waiting, cancel := j.target.limited(ctx)
		v, err := n.persist(waiting)
		cancel()
		if err != nil {
			v, err = unsaved, fmt.Errorf("the keys are in %s, but would not survive its crash: %w", n.Address, err)
		} else if err = j.checkKept(ctx, n); errors.Is(err, errUndone) {
			v = unsaved
		}
		if v == unknown {
			r.warn("%s cannot be asked to save; take a snapshot by its provider's means", n.Address)
		}
		if r.Durable, errs = r.Durable && v.durable, append(errs, err); !slices.Contains(texts, v.text) {
			texts = append(texts, v.text)
		}
	}
	if r.Persistence = strings.Join(texts, " "); len(texts) > 1 {
		r.Persistence = "The nodes differ. " + r.Persistence
	}
	return errors.Join(errs...)
}

var errUndone = errors.New("keys may be lost; run the restore again")

func (j *job) checkKept(ctx context.Context, n *node) error {
	now, err := j.target.ready(ctx, n.Server)
	switch evicted := now.Int("evicted_keys") - n.before.Int("evicted_keys"); {
	case err != nil:
		return err
	case now["run_id"] != n.before["run_id"]:
		return fmt.Errorf("%s restarted during the restore, so %w", n.Address, errUndone)
	case now.IsReplica():
		return fmt.Errorf("%s became a replica during the restore, so %w", n.Address, errUndone)
	case evicted > 0:
		j.result.warn("%s evicted %d keys during the restore", n.Address, evicted)
		return fmt.Errorf("%s evicted %d keys, restored or its own, to stay below its maxmemory; raise that and run the restore again", n.Address, evicted)
	}
	return nil
}

// persists reports whether the server is known to write to its disk.
func (n *node) persists() bool { return n.before["aof_enabled"] == "1" || n.settings["save"] != "" }

func (n *node) persist(ctx context.Context) (verdict, error) {
	now, err := n.Ready(ctx)
	switch {
	case err != nil:
		return unsaved, err
	case now["aof_enabled"] == "1": // a snapshot would not be loaded
		return n.awaitAOF(ctx, now)
	case n.settings != nil && !n.persists():
		return inMemory, nil
	}
	if err = n.save(ctx); n.settings == nil && errors.Is(err, errNoSave) {
		return unknown, nil
	}
	return inSnapshot, err
}

// fsyncPeriod is long enough for appendfsync everysec to begin a sync.
const fsyncPeriod = 1200 * time.Millisecond

func (n *node) awaitAOF(ctx context.Context, first conn.Info) (verdict, error) {
	policy := n.settings["appendfsync"]
	if policy != "no" && n.link.confirmsSync() {
		return inAOF, nil
	}
	// Without WAITAOF, the figures must show in turn: the buffer written, no sync
	// running, a period gone by in which the next one began, and that one over.
	var written bool
	var idleAt time.Time
	last, err := n.Await(ctx, "the append-only file to be synced", func(i conn.Info) bool {
		written = written || i.Int("aof_buffer_length") == 0 || i["aof_current_size"] != first["aof_current_size"]
		switch {
		case i["aof_last_write_status"] == "err":
			return true
		// The file may be the first, and of no use until it is complete.
		case i["aof_rewrite_in_progress"] == "1", i["aof_rewrite_scheduled"] == "1",
			i["rdb_bgsave_in_progress"] == "1" && n.settings["no-appendfsync-on-rewrite"] != "no":
			idleAt = time.Time{}
			return false
		case !written, i.Int("aof_pending_bio_fsync") > 0:
			return false
		case idleAt.IsZero():
			idleAt = time.Now()
		}
		return policy == "always" || policy == "no" || time.Since(idleAt) > fsyncPeriod
	})
	switch {
	case err != nil:
		return unsaved, err
	case last["aof_last_write_status"] == "err", last["aof_enabled"] != "1":
		return unsaved, errors.New("it does not write its append-only file; its log says why, most often a full disk")
	case policy == "no":
		return inAOFOnly, nil
	case policy == "":
		return inAOFUnknown, nil
	}
	return inAOF, nil
}

// confirmsSync asks WAITAOF, which speaks only for the writes of its own
// connection and those before them.
func (l *link) confirmsSync() bool {
	if l == nil || !l.wrote {
		return false
	}
	reply, _ := l.call("WAITAOF", "1", "0", "3000") // any failure leaves the other way
	return len(reply) == 3 && reply[1] == ":1"
}

var errNoSave = errors.New("run BGSAVE there")

// save starts a save of its own: one that is running lacks the latest writes.
func (n *node) save(ctx context.Context) error {
	for {
		idle, err := n.Await(ctx, "a running save to end", func(i conn.Info) bool { return i["rdb_bgsave_in_progress"] != "1" })
		if err != nil || idle["rdb_changes_since_last_save"] == "0" && n.settings != nil {
			return err
		}
		if err := n.checkRoomToSave(idle); err != nil {
			return err
		}
		switch err := n.StartSave(ctx); {
		case err == nil:
			return n.awaitSave(ctx, idle)
		case conn.IsHidden(err):
			return fmt.Errorf("%w: %w", errNoSave, err)
		case !errors.Is(err, conn.ErrTryAgain):
			return err
		}
		if err := conn.Pause(ctx); err != nil {
			return fmt.Errorf("waiting for it to accept BGSAVE: %w", err)
		}
	}
}

func (n *node) awaitSave(ctx context.Context, before conn.Info) error {
	after, err := n.Await(ctx, "the save to end", func(i conn.Info) bool {
		// A server that saves without pause may never be seen idle.
		return i["rdb_bgsave_in_progress"] != "1" || i.Int("rdb_saves") > before.Int("rdb_saves")+2
	})
	switch {
	case err != nil:
		return err
	case after["rdb_last_bgsave_status"] != "ok":
		return errors.New("its save failed, and it may refuse writes until one succeeds; its log says why, most often a full disk or too little memory")
	case after.Int("rdb_last_save_time") < before.Int("server_time_usec")/1e6:
		return errors.New("its save was cancelled; run BGSAVE there")
	}
	return nil
}
