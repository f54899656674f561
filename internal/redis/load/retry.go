package load

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
)

const (
	// A refused command is sent again at once quickRetries times, and then with pauses.
	quickRetries = 2
	// clusterPatience is how long the nodes of a cluster may go on redirecting or putting off a command.
	clusterPatience = 30 * time.Second
)

// errSlotMoving means that a slot has been on its way between two nodes for too long.
var errSlotMoving = errors.New("its cluster slot is still migrating; see redis-cli --cluster check")

// retries is the history of a command that was refused for the moment.
type retries struct {
	count int32
	// asking sends ASKING first, to follow an ASK redirection.
	asking bool
	// These are the Unix milliseconds of the first refusal of each kind, or 0.
	busySince, movingSince int64
}

func (r *retries) needsPause() bool { return r.count >= quickRetries }

// elapsed starts the clock at since if it is not running, and reads it.
func elapsed(since *int64) time.Duration {
	now := time.Now().UnixMilli()
	if *since == 0 {
		*since = now
	}
	return time.Duration(now-*since) * time.Millisecond
}

// reroute returns the node to which a command goes next, after n has refused it. It fails unless
// the refusal is a redirection or is only for the moment.
func (t *target) reroute(ctx context.Context, n *node, command string, key []byte, refusal conn.Refusal, r *retries) (*node, error) {
	r.count++
	if conn.IsBusy(refusal) {
		r.movingSince = 0
		return n, n.Explain(command, checkBusyTime(t.timeout, &r.busySince, refusal))
	}
	// A redirection has the form "MOVED slot host:port" or "ASK slot host:port".
	words := strings.Fields(string(refusal))
	redirected := isRedirect(refusal) && len(words) == 3 && t.isCluster()
	putOff := hasPrefix(refusal, "TRYAGAIN", "CLUSTERDOWN")
	waited := elapsed(&r.movingSince)
	disagreedTooLong := waited > clusterPatience && r.count > quickRetries
	switch {
	case hasPrefix(refusal, "TRYAGAIN") && waited >= t.slotPatience:
		return nil, errSlotMoving
	case disagreedTooLong, !redirected && !putOff:
		return nil, n.explainWrite(command, refusal)
	case putOff:
		return n, nil
	}
	next, err := t.followRedirect(ctx, n, words[2])
	if err != nil {
		return nil, err
	}
	// ASK is for this one command. MOVED says that the slot has a new owner.
	r.asking = words[0] == "ASK"
	if r.asking {
		n.importer = next
	} else {
		t.owners[cluster.Slot(key)] = next
	}
	return next, nil
}

// checkBusyTime fails once a server has been busy for longer than timeout. Zero means no limit.
func checkBusyTime(timeout time.Duration, since *int64, refusal error) error {
	if timeout > 0 && elapsed(since) > timeout {
		return fmt.Errorf("gave up after %s (snapshot-timeout) of this reply: %v", timeout, refusal.Error())
	}
	return nil
}

// WhileBusy repeats try while a server runs a script or loads its data, for up to timeout unless that is zero.
func WhileBusy(ctx context.Context, timeout time.Duration, try func() error) error {
	var since int64
	for {
		refusal := try()
		if !conn.IsBusy(refusal) {
			return refusal
		}
		if err := checkBusyTime(timeout, &since, refusal); err != nil {
			return err
		}
		if err := conn.Pause(ctx); err != nil {
			return fmt.Errorf("waiting for the server to load its data or end a script: %w", err)
		}
	}
}

// connectPatiently returns a connection on which each command waits for a busy server. Without
// that, a check would take BUSY for a command that the server hides.
func connectPatiently(at conn.Address, timeout time.Duration) *conn.Server {
	s := conn.Connect(at)
	s.AddHook(busyHook{timeout})
	return s
}

type busyHook struct{ timeout time.Duration }

func (h busyHook) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		return WhileBusy(ctx, h.timeout, func() error { return next(ctx, cmd) })
	}
}

func (busyHook) DialHook(next redis.DialHook) redis.DialHook { return next }

func (busyHook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}
