package source

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/conn"
)

// Switched describes a server's switch to AOF.
type Switched struct {
	AlreadyOn  bool  `json:"already_on"`
	KeysBefore int64 `json:"keys_before"`
	KeysAfter  int64 `json:"keys_after"`
	// KeysInAOF is nil if the AOF cannot be read from here.
	KeysInAOF *int64 `json:"keys_in_aof"`
	Appending bool   `json:"appending"`
	Permanent bool   `json:"permanent"`
	// ToDo is what is left for the operator.
	ToDo []string `json:"to_do,omitempty"`
}

// EnableAOF switches a live server to AOF. Setting appendonly in the configuration and
// restarting would load an empty AOF in place of the dump.
func EnableAOF(ctx context.Context, o Options) (*Switched, error) {
	ctx, cancel := o.WithTimeout(ctx)
	defer cancel()
	s, err := conn.DialSettled(ctx, o.Address)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	before, err := s.Ready(ctx)
	if err != nil {
		return nil, err
	}
	r := &Switched{AlreadyOn: before["aof_enabled"] == "1"}
	at, locateErr := locate(ctx, s, o)
	// An AOF that we start, and whose directory we can see, gets extra checks.
	canInspectNewAOF := !r.AlreadyOn && locateErr == nil

	if canInspectNewAOF {
		if err := checkRoom(at.dir, before.Int("used_memory")); err != nil {
			return nil, err
		}
	}
	if !r.AlreadyOn {
		if err := setAppendOnly(ctx, s, "yes"); err != nil {
			return nil, err
		}
	}
	after, err := r.awaitRewrite(ctx, s, before)
	if err != nil {
		return nil, err
	}

	r.KeysBefore, _ = before.Keys()
	r.KeysAfter, _ = after.Keys()
	if canInspectNewAOF {
		server := describe(ctx, s, after)
		r.KeysInAOF = countBaseKeys(aofPath(at.dir, server.FileNames))
	}
	if err := r.checkKeyCounts(before, after); err != nil {
		return r, err
	}
	if err := r.confirmAppending(ctx, s, after); err != nil {
		return r, err
	}
	r.makePermanent(ctx, s)
	return r, nil
}

func setAppendOnly(ctx context.Context, s *conn.Server, value string) error {
	err := s.ConfigSet(ctx, "appendonly", value).Err()
	return s.Explain("CONFIG SET", err)
}

// awaitRewrite waits until the server has written its AOF. If the server fails to do so,
// awaitRewrite sets appendonly as it was before.
func (r *Switched) awaitRewrite(ctx context.Context, s *conn.Server, before conn.Info) (conn.Info, error) {
	after, err := s.Await(ctx, "the AOF rewrite to end", func(i conn.Info) bool {
		running := i["aof_rewrite_in_progress"] == "1"
		// A rewrite that is scheduled after a failure is only the server's retry.
		pending := i["aof_rewrite_scheduled"] == "1" && i["aof_last_bgrewrite_status"] == "ok"
		return !running && !pending
	})
	if err != nil {
		return nil, fmt.Errorf("AOF is switched on but not proven, so do not make it permanent yet: %w", err)
	}
	written := after["aof_last_bgrewrite_status"] == "ok" && after["aof_enabled"] == "1"
	restarted := after["run_id"] != before["run_id"]
	if written && !restarted {
		return after, nil
	}
	var undoErr error
	if !r.AlreadyOn {
		undoErr = setAppendOnly(ctx, s, "no")
	}
	failure := errors.New("the server could not write its AOF, and is set as it was before; its log says why")
	return nil, errors.Join(failure, undoErr)
}

// countBaseKeys counts the keys of the dump with which an AOF starts. It returns nil if
// there is no such dump, or if the dump cannot be read.
func countBaseKeys(path string) *int64 {
	files, err := aof.Open(path)
	if err != nil {
		return nil
	}
	defer files.Close()
	report, err := files.Check(rdb.Options{}, time.Time{})
	if err != nil {
		return nil
	}
	if report.Header == "" || report.Verdict == rdb.TooNew {
		return nil
	}
	return &report.Keys
}

// checkKeyCounts fails if the server or its AOF has lost keys. It allows for keys that
// have expired meanwhile, and for keys that clients have deleted.
func (r *Switched) checkKeyCounts(before, after conn.Info) error {
	_, expiring := before.Keys()
	least := r.KeysBefore - expiring
	clientsMayHaveWritten := after["rdb_changes_since_last_save"] != before["rdb_changes_since_last_save"] ||
		after["rdb_last_save_time"] != before["rdb_last_save_time"]
	if clientsMayHaveWritten {
		least /= 2
	}
	aofHasTooFew := r.KeysInAOF != nil && *r.KeysInAOF < least
	if r.KeysAfter < least || aofHasTooFew {
		return fmt.Errorf("the server had %d keys, and it or its AOF now has far fewer; "+
			"AOF is on but not permanent, and the backup just made has them all", r.KeysBefore)
	}
	return nil
}

// confirmAppending checks that a write reaches the AOF. It makes a write of its own only
// if no client writes.
func (r *Switched) confirmAppending(ctx context.Context, s *conn.Server, since conn.Info) error {
	r.Appending = aofGrows(ctx, s, since, time.Second)
	if r.Appending {
		return nil
	}
	if err := writeProbeKey(ctx, s); err != nil {
		r.ToDo = append(r.ToDo, fmt.Sprintf("No write came, and ours was refused (%v). "+
			"See that aof_current_size in INFO grows with the next one.", err))
		return nil
	}
	r.Appending = aofGrows(ctx, s, since, 10*time.Second)
	if !r.Appending {
		return errors.New("AOF is on, but a write did not reach it; the setting was not made permanent")
	}
	return nil
}

// aofGrows reports whether the server writes to its AOF within timeout.
func aofGrows(ctx context.Context, s *conn.Server, since conn.Info, timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err := s.Await(ctx, "a write", func(i conn.Info) bool {
		return i["aof_current_size"] != since["aof_current_size"] && i["aof_last_write_status"] == "ok"
	})
	return err == nil
}

// writeProbeKey sets a key and deletes it. The two commands are sent together, so they
// reach the AOF together. If DEL is refused, the key expires.
func writeProbeKey(ctx context.Context, s *conn.Server) error {
	key := "redoubt:probe:" + rand.Text()
	pipeline := s.Pipeline()
	set := pipeline.Set(ctx, key, "", time.Second)
	pipeline.Del(ctx, key)
	_, _ = pipeline.Exec(ctx) // Only the outcome of SET matters.
	return set.Err()
}

// makePermanent has the server rewrite its configuration file, or leaves that to the operator.
func (r *Switched) makePermanent(ctx context.Context, s *conn.Server) {
	err := s.ConfigRewrite(ctx).Err()
	if err != nil {
		r.ToDo = append(r.ToDo, fmt.Sprintf("Set `appendonly yes` where the server gets its settings, "+
			"or its next start will ignore the AOF (%v).", s.Explain("CONFIG REWRITE", err)))
		return
	}
	r.Permanent = true
}
