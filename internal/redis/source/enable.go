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

// EnableAOF switches a live server to AOF. Setting it in the configuration and
// restarting would load an empty AOF in place of the dump.
func EnableAOF(ctx context.Context, o Options) (*Switched, error) {
	ctx, cancel := o.bound(ctx)
	defer cancel()
	s, err := conn.Dial(ctx, o.Address)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	before, err := s.Ready(ctx)
	if err != nil {
		return nil, err
	}
	r := &Switched{AlreadyOn: before["aof_enabled"] == "1"}
	at, unseen := locate(ctx, s, o)
	if !r.AlreadyOn {
		if unseen == nil {
			if err := checkRoom(at.dir, before.Int("used_memory")); err != nil {
				return nil, err
			}
		}
		if err := s.ConfigSet(ctx, "appendonly", "yes").Err(); err != nil {
			return nil, s.Explain("CONFIG SET", err)
		}
	}
	after, err := s.Await(ctx, "the AOF rewrite to end", func(i conn.Info) bool {
		return i["aof_rewrite_in_progress"] != "1" && (i["aof_rewrite_scheduled"] != "1" || i["aof_last_bgrewrite_status"] != "ok")
	})
	if err != nil {
		return nil, fmt.Errorf("AOF is switched on but not proven, so do not make it permanent yet: %w", err)
	}
	if after["aof_last_bgrewrite_status"] != "ok" || after["aof_enabled"] != "1" || after["run_id"] != before["run_id"] {
		if !r.AlreadyOn {
			err = s.Explain("CONFIG SET", s.ConfigSet(ctx, "appendonly", "no").Err())
		}
		return nil, errors.Join(errors.New("the server could not write its AOF, and is set as it was before; its log says why"), err)
	}
	r.KeysBefore, _ = before.Keys()
	r.KeysAfter, _ = after.Keys()
	if unseen == nil && !r.AlreadyOn {
		r.KeysInAOF = baseKeys(aofPath(at.dir, describe(ctx, s, after).FileNames))
	}
	if err := r.compare(before, after); err != nil {
		return r, err
	}
	if err := confirmAppending(ctx, s, after, r); err != nil {
		return r, err
	}
	if err := s.Explain("CONFIG REWRITE", s.ConfigRewrite(ctx).Err()); err != nil {
		r.ToDo = append(r.ToDo, fmt.Sprintf("Set `appendonly yes` where the server gets its settings, or its next start will ignore the AOF (%v).", err))
	} else {
		r.Permanent = true
	}
	return r, nil
}

// baseKeys counts the keys in an AOF that starts with a dump.
func baseKeys(path string) *int64 {
	files, err := aof.Open(path)
	if err != nil {
		return nil
	}
	defer files.Close()
	report, err := files.Check(rdb.Options{}, time.Time{})
	if err != nil || report.Header == "" || report.Verdict == rdb.TooNew {
		return nil
	}
	return &report.Keys
}

// compare allows for what clients and expiry did meanwhile.
func (r *Switched) compare(before, after conn.Info) error {
	_, expiring := before.Keys()
	least := r.KeysBefore - expiring
	if after["rdb_changes_since_last_save"] != before["rdb_changes_since_last_save"] || after["rdb_last_save_time"] != before["rdb_last_save_time"] {
		least /= 2
	}
	if r.KeysAfter < least || r.KeysInAOF != nil && *r.KeysInAOF < least {
		return fmt.Errorf("the server had %d keys, and it or its AOF now has far fewer; AOF is on but not permanent, and the backup just made has them all", r.KeysBefore)
	}
	return nil
}

// confirmAppending makes a write of its own only if no client does.
func confirmAppending(ctx context.Context, s *conn.Server, since conn.Info, r *Switched) error {
	grew := func(patience time.Duration) bool {
		wait, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		_, err := s.Await(wait, "a write", func(i conn.Info) bool {
			return i["aof_current_size"] != since["aof_current_size"] && i["aof_last_write_status"] == "ok"
		})
		return err == nil
	}
	if r.Appending = grew(time.Second); r.Appending {
		return nil
	}
	key := "redoubt:probe:" + rand.Text()
	// Sent together, they reach the AOF together. If DEL is refused, the key expires.
	both := s.Pipeline()
	set := both.Set(ctx, key, "", time.Second)
	both.Del(ctx, key)
	_, _ = both.Exec(ctx)
	if err := set.Err(); err != nil {
		r.ToDo = append(r.ToDo, fmt.Sprintf("No write came, and ours was refused (%v). See that aof_current_size in INFO grows with the next one.", err))
		return nil
	}
	if r.Appending = grew(10 * time.Second); !r.Appending {
		return errors.New("AOF is on, but a write did not reach it; the setting was not made permanent")
	}
	return nil
}
