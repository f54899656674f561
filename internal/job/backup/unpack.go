package backup

import (
	"context"
	"errors"
	"fmt"

	"redoubt/internal/repo"
)

// ErrGone means that a new backup left the local store before it could be checked.
var ErrGone = errors.New("the backup has been pruned meanwhile")

// CheckUnpacks reads a new backup from the local store, as a restore would. The other checks
// hash the stored bytes, so they cannot see a fault in compressing or encrypting.
func CheckUnpacks(ctx context.Context, r *repo.Repo, fresh *Fresh, keyring repo.Keyring) error {
	local := r.View(r.Local())
	for _, part := range fresh.Parts() {
		// There is one place to read from, so there is no fallback to warn of.
		_, _, err := local.Unpack(ctx, fresh.ID, nil, repo.UnpackOptions{Keyring: keyring, Shard: part.Shard})
		if err == nil {
			continue
		}
		listErr := r.Local().ListAgain(ctx)
		if listErr == nil && len(r.Local().Copies(fresh.ID)) == 0 {
			return ErrGone
		}
		return fmt.Errorf("it does not unpack, so nothing is pruned; if the next backup fails too, set `compression: none`: %w", err)
	}
	return nil
}
