package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

// A persistence says how one node keeps the restored data.
type persistence struct {
	durable bool
	text    string
}

var (
	inSyncedAOF       = persistence{true, "The data is in the append-only file and synced to disk."}
	inAOFHiddenPolicy = persistence{true, "The data is in the append-only file, and synced to disk unless appendfsync is no."}
	inAOFWithoutFsync = persistence{true, "The data is in the append-only file and survives a crash of the server; " +
		"with appendfsync no, the system decides when it reaches the disk."}
	inSnapshot      = persistence{true, "The data is in a snapshot that the server began after the last write."}
	inMemoryOnly    = persistence{false, "The server has no persistence, so the data is lost when it stops."}
	cannotAskToSave = persistence{false, "The server has no append-only file and hides CONFIG and BGSAVE, " +
		"so the data may be lost if it stops before its own next snapshot."}
	notKnownToBeOnDisk = persistence{false, "The data is in the server's memory, but is not known to be on its disk."}
)

// makeDurable has every node write the data to its disk, and checks that the data is still
// there. The nodes take turns, because several nodes may share a machine and its disk.
func (j *job) makeDurable(ctx context.Context) error {
	r := &j.result
	r.Durable = true
	var texts []string
	var errs []error
	for _, n := range j.target.nodes {
		kept, err := j.makeNodeDurable(ctx, n)
		errs = append(errs, err)
		if kept == cannotAskToSave {
			r.warn("%s cannot be asked to save; take a snapshot by its provider's means", n.Address)
		}
		if !kept.durable {
			r.Durable = false
		}
		if !slices.Contains(texts, kept.text) {
			texts = append(texts, kept.text)
		}
	}
	r.Persistence = strings.Join(texts, " ")
	if len(texts) > 1 {
		r.Persistence = "The nodes differ. " + r.Persistence
	}
	return errors.Join(errs...)
}

func (j *job) makeNodeDurable(ctx context.Context, n *node) (persistence, error) {
	persistCtx, cancel := j.target.withTimeout(ctx)
	kept, err := n.persist(persistCtx)
	cancel()
	if err != nil {
		return notKnownToBeOnDisk, fmt.Errorf("the keys are in %s, but would not survive its crash: %w", n.Address, err)
	}
	err = j.checkKeysKept(ctx, n)
	if errors.Is(err, errKeysMayBeLost) {
		return notKnownToBeOnDisk, err
	}
	return kept, err
}

var errKeysMayBeLost = errors.New("keys may be lost; run the restore again")

// checkKeysKept fails if the node has restarted, become a replica or evicted keys during the restore.
func (j *job) checkKeysKept(ctx context.Context, n *node) error {
	now, err := j.target.ready(ctx, n.Server)
	if err != nil {
		return err
	}
	if lost := countReplicas(n.before) - countReplicas(now); lost > 0 {
		j.result.warn("%s lost %d of its replicas during the restore; its log says why", n.Address, lost)
	}
	switch {
	case now["run_id"] != n.before["run_id"]:
		return fmt.Errorf("%s restarted during the restore, so %w", n.Address, errKeysMayBeLost)
	case now.IsReplica():
		return fmt.Errorf("%s became a replica during the restore, so %w", n.Address, errKeysMayBeLost)
	}
	err = n.checkNoEvictions(now)
	if err != nil {
		j.result.warn("%s evicted %d keys during the restore", n.Address, n.evictedSinceStart(now))
	}
	return err
}

// persists reports whether the server is known to write to its disk.
func (n *node) persists() bool { return n.before["aof_enabled"] == "1" || n.settings["save"] != "" }

// persist gets the data onto the node's disk, in the form that the node loads at its start.
func (n *node) persist(ctx context.Context) (persistence, error) {
	now, err := n.Ready(ctx)
	switch {
	case err != nil:
		return notKnownToBeOnDisk, err
	case now["aof_enabled"] == "1":
		// A server with AOF on would not load a snapshot.
		return n.awaitAOF(ctx, now)
	case !n.hidesConfig() && !n.persists():
		return inMemoryOnly, nil
	}
	err = n.save(ctx)
	// After a failed save the server refuses writes, until another one succeeds.
	for tries := 1; tries < maxSaves && errors.Is(err, errSaveFailed); tries++ {
		err = n.save(ctx)
	}
	if n.hidesConfig() && errors.Is(err, errBGSaveHidden) {
		return cannotAskToSave, nil
	}
	return inSnapshot, err
}

// awaitAOF waits until the node's AOF has the data. first is an INFO from after the last write.
func (n *node) awaitAOF(ctx context.Context, first conn.Info) (persistence, error) {
	policy := n.settings["appendfsync"]
	if policy != "no" && n.link.confirmsSync() {
		return inSyncedAOF, nil
	}
	watch := &aofWatch{
		policy:             policy,
		syncsDuringRewrite: n.settings["no-appendfsync-on-rewrite"] == "no",
		firstSize:          first["aof_current_size"],
	}
	last, err := n.Await(ctx, "the append-only file to be synced", watch.isOver)
	switch {
	case err != nil:
		return notKnownToBeOnDisk, err
	case last["aof_last_write_status"] == "err", last["aof_enabled"] != "1":
		return notKnownToBeOnDisk, errors.New("it does not write its append-only file; its log says why, most often a full disk")
	case policy == "no":
		return inAOFWithoutFsync, nil
	case policy == "":
		return inAOFHiddenPolicy, nil
	}
	return inSyncedAOF, nil
}

// confirmsSync reports whether WAITAOF confirms that the AOF is synced. WAITAOF covers only
// the writes of its own connection, and all writes before those.
func (l *link) confirmsSync() bool {
	if l == nil || !l.wrote {
		return false
	}
	reply, _ := l.callOnce("WAITAOF", "1", "0", "3000") // After any failure, the caller watches INFO instead.
	return len(reply) == 3 && reply[1] == ":1"
}

// fsyncPeriod is long enough for appendfsync everysec to begin a sync.
const fsyncPeriod = 1200 * time.Millisecond

// An aofWatch tells from INFO when the AOF is synced, for servers without WAITAOF. INFO must
// show these in turn: the buffer is written, no sync is running, a period has passed in which
// the next sync began, and that sync has ended.
type aofWatch struct {
	// policy is the setting appendfsync, or empty if the setting is hidden.
	policy string
	// syncsDuringRewrite is set if the server is known to sync while a child process saves.
	syncsDuringRewrite bool
	firstSize          string

	written   bool
	idleSince time.Time
}

// isOver takes the next INFO, and reports whether the AOF is synced or has failed.
func (w *aofWatch) isOver(i conn.Info) bool {
	if i.Int("aof_buffer_length") == 0 || i["aof_current_size"] != w.firstSize {
		w.written = true
	}
	if i["aof_last_write_status"] == "err" {
		return true
	}
	// A rewrite may be making the server's first AOF, which is of no use until it is complete.
	rewriting := i["aof_rewrite_in_progress"] == "1" || i["aof_rewrite_scheduled"] == "1"
	syncsSuspended := i["rdb_bgsave_in_progress"] == "1" && !w.syncsDuringRewrite
	if rewriting || syncsSuspended {
		w.idleSince = time.Time{}
		return false
	}
	if !w.written || i.Int("aof_pending_bio_fsync") > 0 {
		return false
	}
	if w.idleSince.IsZero() {
		w.idleSince = time.Now()
	}
	noPeriodicSync := w.policy == "always" || w.policy == "no"
	return noPeriodicSync || time.Since(w.idleSince) > fsyncPeriod
}

// errBGSaveHidden means that BGSAVE is switched off, or denied to this user.
var errBGSaveHidden = errors.New("run BGSAVE there")

var errSaveFailed = errors.New("its save failed, and it may refuse writes until one succeeds; " +
	"its log says why, most often a full disk or too little memory")

// maxSaves is small because each save makes the server fork.
const maxSaves = 3

// save starts a new save and waits for it. A save that is already running lacks the latest writes.
func (n *node) save(ctx context.Context) error {
	for {
		idle, err := n.Await(ctx, "a running save to end", func(i conn.Info) bool { return i["rdb_bgsave_in_progress"] != "1" })
		if err != nil {
			return err
		}
		alreadySaved := idle["rdb_changes_since_last_save"] == "0" && !n.hidesConfig()
		if alreadySaved {
			return nil
		}
		if err := n.checkRoomToSave(idle); err != nil {
			return err
		}
		if obstacle := source.SaveObstacle(ctx, n.Server, idle); obstacle != "" {
			return fmt.Errorf("it was not asked to save, because %s; correct that, then run BGSAVE", obstacle)
		}
		err = n.StartSave(ctx)
		switch {
		case err == nil:
			return n.awaitSave(ctx, idle)
		case conn.IsHidden(err):
			return fmt.Errorf("%w: %w", errBGSaveHidden, err)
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
		hasSavedSince := i.Int("rdb_saves") > before.Int("rdb_saves")+2
		return i["rdb_bgsave_in_progress"] != "1" || hasSavedSince
	})
	switch {
	case err != nil:
		return err
	case after["rdb_last_bgsave_status"] != "ok":
		return errSaveFailed
	case after.Int("rdb_last_save_time") < before.Int("server_time_usec")/1e6:
		return errors.New("its save was cancelled; run BGSAVE there")
	}
	return nil
}
