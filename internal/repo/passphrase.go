package repo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"redoubt/internal/format/pgp"
	"redoubt/internal/format/seal"
	"redoubt/internal/repo/catalog"
)

// CheckPassphrases fails if none of them opens the oldest or the newest backup, fresh
// apart. Backups under a wrong passphrase succeed, and in time they replace all that
// the right passphrase opens.
func (r *Repo) CheckPassphrases(ctx context.Context, keyring Keyring, fresh catalog.ID) error {
	passphrases, _ := keyring.Passphrases() // A restore or a drill reports that error.
	ids := slices.DeleteFunc(r.IDs(), func(id catalog.ID) bool { return id == fresh })
	if len(ids) == 0 || len(passphrases) == 0 {
		return nil
	}
	newestAndOldest := slices.Compact([]catalog.ID{ids[0], ids[len(ids)-1]})
	for _, id := range newestAndOldest {
		if r.refuses(ctx, id, passphrases) {
			return fmt.Errorf("no passphrase here opens the earlier backup %s; check passphrase-file, "+
				"or if it was changed on purpose, list the old one under old-passphrase-file", id)
		}
	}
	return nil
}

// refuses reads only the start of the nearest copy. Any other fault in that copy is for
// a scrub to find.
func (r *Repo) refuses(ctx context.Context, id catalog.ID, passphrases [][]byte) bool {
	m, err := r.Manifest(ctx, id)
	if err != nil || !m.Encrypted {
		return false
	}
	copies := r.Copies(id)
	if len(copies) == 0 {
		return false
	}
	stored, stop := copies[0].stream(ctx, m.Parts()[0], io.Discard)
	defer stop()
	plain, err := seal.Open(stored, passphrases)
	if err == nil {
		plain.Close()
	}
	return errors.Is(err, pgp.ErrPassphrase)
}
