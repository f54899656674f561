package source

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/redis/conn"
)

// errSaveFailed means that the server tried to save, and could not.
var errSaveFailed = errors.New("the server's save failed")

// forkingMethod gets a snapshot in a way that may make the server save to its disk.
type forkingMethod func(context.Context, *conn.Server, Options) (*Snapshot, error)

// keepingWritable runs take again if its save has failed and so made the server refuse writes.
// Only a save that succeeds ends that, and the server may not try one by itself for hours.
func keepingWritable(ctx context.Context, s *conn.Server, o Options, take forkingMethod) (*Snapshot, error) {
	before, err := s.Ready(ctx)
	if err != nil {
		return nil, err
	}
	for tries := 1; ; tries++ {
		snap, err := take(ctx, s, o)
		if err == nil || lastSaveFailed(before) || !refusesWrites(ctx, s) {
			return snap, err
		}
		if tries == maxSaves {
			// The cause is given as text, so that no other source is tried and this failure is seen.
			return nil, fmt.Errorf("the server at %s now refuses writes, because %d saves in a row have failed; "+
				"remove the cause and send it BGSAVE (%s)", s.Address, tries, err.Error())
		}
		o.Log.Warn("asking for another save, because the server refuses writes until one succeeds", "error", err)
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(time.Second):
		}
	}
}

func lastSaveFailed(info conn.Info) bool { return info["rdb_last_bgsave_status"] == "err" }

// refusesWrites reports whether a failed save has stopped the server's writes. It does not wait
// long for a server that hangs.
func refusesWrites(ctx context.Context, s *conn.Server) bool {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	info, err := s.ReadInfo(ctx)
	return err == nil && lastSaveFailed(info) && failedSaveStopsWrites(ctx, s)
}

// failedSaveStopsWrites assumes the worst of a server that hides its settings.
func failedSaveStopsWrites(ctx context.Context, s *conn.Server) bool {
	savePoints, err := s.Setting(ctx, "save")
	if err != nil {
		return true
	}
	stops, _ := s.Setting(ctx, "stop-writes-on-bgsave-error")
	return savePoints != "" && stops != "no"
}
