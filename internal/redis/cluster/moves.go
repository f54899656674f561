package cluster

import (
	"context"
	"fmt"
	"slices"

	"redoubt/internal/redis/conn"
)

// This file proves that no key of an open slot has moved, from each node's count of the commands that move keys.

// moveCount is what a node's statistics say at one moment.
type moveCount struct {
	runID string
	// commands falls if the statistics are reset.
	commands int64
	// sent and received are the statistics of MIGRATE at its two ends.
	sent, received string
	// asking is the statistics of ASKING, without which no client writes to a slot that is being imported.
	asking string
}

func readMoveCount(ctx context.Context, node *conn.Server) (moveCount, error) {
	info, err := node.ReadInfoSection(ctx, "all")
	if err != nil {
		return moveCount{}, err
	}
	// Our own CLUSTER NODES or INFO has been counted, unless the statistics are hidden.
	if info["cmdstat_info"]+info["cmdstat_cluster"]+info["cmdstat_cluster|nodes"] == "" {
		return moveCount{}, fmt.Errorf("%w, or may be: %s gives no statistics of its commands", ErrMoving, node.Address)
	}
	return moveCount{
		runID:    info["run_id"],
		commands: info.Int("total_commands_processed"),
		sent:     info["cmdstat_migrate"],
		received: info["cmdstat_restore-asking"],
		asking:   info["cmdstat_asking"],
	}, nil
}

func (s *State) countMoves(ctx context.Context) error {
	return askEach(ctx, s.Primaries, func(ctx context.Context, p *Primary, node *conn.Server) (err error) {
		if len(p.Open) > 0 {
			p.moves, err = readMoveCount(ctx, node)
		}
		return err
	})
}

func (s *State) checkNoKeyMoved(ctx context.Context, p *Primary, node *conn.Server) error {
	if len(p.Open) == 0 {
		return nil
	}
	now, err := readMoveCount(ctx, node)
	if err != nil {
		return err
	}
	before := p.moves
	sameStatistics := now.runID == before.runID && now.commands >= before.commands
	migrated := now.sent != before.sent || now.received != before.received
	mayHaveBeenCopied := now.asking != before.asking && s.sharesSlotWithHost(p)
	if !sameStatistics || migrated || mayHaveBeenCopied {
		return movingError(p.Shard)
	}
	return nil
}

// sharesSlotWithHost reports whether p and another host have an open slot in common. Hosts are
// taken after all other nodes, which makes it safe for a client to copy a key to its host. Among
// two hosts there is no such order.
func (s *State) sharesSlotWithHost(p *Primary) bool {
	return p.IsHost() && slices.ContainsFunc(s.Primaries, func(other *Primary) bool {
		return other != p && other.IsHost() && other.Open.Overlaps(p.Open)
	})
}
