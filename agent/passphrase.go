package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"redoubt/internal/format/pgp"
	"redoubt/internal/repo/catalog"
	"redoubt/verify"
)

// checkPassphrases fails if none of them opens the oldest or the newest backup,
// but for fresh. Backups under a wrong passphrase succeed, and in time they
// replace all that the right one opens.
func (j *job) checkPassphrases(ctx context.Context, fresh catalog.ID) error {
	phrases, _ := j.cfg.ReadPassphrases() // a restore or a drill reports that
	ids := slices.DeleteFunc(j.ids(), func(id catalog.ID) bool { return id == fresh })
	if len(ids) == 0 || len(phrases) == 0 {
		return nil
	}
	for _, id := range slices.Compact([]catalog.ID{ids[0], ids[len(ids)-1]}) {
		if m, err := j.manifest(ctx, id); err == nil && m.Encrypted && j.locksOut(ctx, m.Parts()[0], phrases) {
			return fmt.Errorf("no passphrase here opens the earlier backup %s; check passphrase-file, or if it was changed on purpose, list the old one under old-passphrase-file", id)
		}
	}
	return nil
}

// locksOut reads only the start of the nearest copy. Any other trouble with it is
// for a scrub to find.
func (j *job) locksOut(ctx context.Context, m *catalog.Manifest, phrases [][]byte) bool {
	copies := j.holdings(m.ID)
	if len(copies) == 0 {
		return false
	}
	stored, stop := copies[0].stream(ctx, m, io.Discard)
	defer stop()
	plain, err := verify.Open(stored, phrases)
	if err == nil {
		plain.Close()
	}
	return errors.Is(err, pgp.ErrPassphrase)
}
