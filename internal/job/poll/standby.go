package poll

import (
	"context"
	"errors"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
)

// AskStandby asks the server whether another agent has the job just now. It waits for a server
// that is busy or loading, and fails if that takes too long or if the server hangs. Other failures
// are left for the backup to meet.
func AskStandby(ctx context.Context, from source.Options) (bool, error) {
	if !from.OnlyPrimary {
		return false, nil
	}
	ctx, cancel := from.WithTimeout(ctx)
	defer cancel()
	server := conn.Connect(from.Address)
	defer server.Close()
	_, err := server.Ready(ctx)
	waitedInVain := errors.Is(err, conn.ErrHung) || ctx.Err() != nil
	if waitedInVain && !errors.Is(err, conn.ErrUnreachable) {
		return false, err
	}
	if err != nil {
		return false, nil
	}
	info, _ := server.Await(ctx, "the server's role to settle", func(i conn.Info) bool { return !i.MayBeDeposed() })
	return info.IsReplica(), nil
}
