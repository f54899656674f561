package repo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/pgp"
	"redoubt/internal/format/rdb"
	"redoubt/internal/format/seal"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/usage"
	"redoubt/internal/warning"
	"redoubt/transport"
)

// Keyring opens backups.
type Keyring struct {
	// Passphrases reads the current one and then the old ones. It is called only when
	// there is something to open.
	Passphrases func() ([][]byte, error)
	// AllowPlain accepts a backup that is not encrypted, though a passphrase is set.
	AllowPlain bool
}

// refusesPlain keeps anyone who can write to a target from planting data.
func (k Keyring) refusesPlain(m *catalog.Manifest, passphrases [][]byte) bool {
	mustBeEncrypted := len(passphrases) > 0 && !k.AllowPlain
	return mustBeEncrypted && !m.Encrypted
}

// UnpackOptions says how to read a backup.
type UnpackOptions struct {
	Keyring Keyring
	// Shard is 0 unless the backup is a cluster's set.
	Shard int
	Walk  rdb.Options
}

// Unpacked is a backup that was read and verified to its last byte.
type Unpacked struct {
	// Manifest has no name or ID for a loose file.
	Manifest *catalog.Manifest
	// From is the name of the place, or the loose file's path.
	From    string
	Content aof.Content
	// WasPacked says that a loose file is encrypted or gzipped.
	WasPacked bool
}

// Unpack appends a backup's plain bytes to file, from the first copy that proves whole.
// It never turns to another backup. With a nil file, it only verifies.
func (r *Repo) Unpack(ctx context.Context, id catalog.ID, file *os.File, o UnpackOptions) (*Unpacked, warning.List, error) {
	passphrases, err := o.Keyring.Passphrases()
	if err != nil {
		return nil, nil, err
	}
	out, err := appendTo(file)
	if err != nil {
		return nil, nil, err
	}
	var failures []failedCopy
	for c := range r.copiesWithPatience(ctx, id) {
		if err := out.rewind(); err != nil {
			return nil, nil, err
		}
		unpacked, err := r.unpackCopy(ctx, c, passphrases, out, o)
		if err == nil {
			return unpacked, fallbackWarnings(failures, c), nil
		}
		// Another copy cannot help with these failures.
		if out.err != nil {
			return nil, nil, out.err
		}
		if ctx.Err() != nil || usage.Is(err) {
			return nil, nil, err
		}
		failures = append(failures, failedCopy{c, err})
	}
	return nil, nil, r.noCopyRead(id, failures, passphrases)
}

func (r *Repo) unpackCopy(ctx context.Context, c Copy, passphrases [][]byte, out io.Writer, o UnpackOptions) (*Unpacked, error) {
	m, err := r.partOf(ctx, c, o.Shard)
	if err != nil {
		return nil, err
	}
	if m.Encrypted && len(passphrases) == 0 {
		return nil, usage.Errorf("cannot read %s: %w", m.ID, seal.ErrNoPassphrase)
	}
	if o.Keyring.refusesPlain(m, passphrases) {
		return nil, errors.New("it is not encrypted, though a passphrase is set; if it was made that way, add --no-encrypt")
	}

	bar := r.options.Progress(c.Place.Name, m.Stored.Size)
	defer bar.Close()
	stored, stop := c.stream(ctx, m, bar)
	defer stop()
	unpacked := &Unpacked{Manifest: m, From: c.Place.Name}
	err = seal.Unpack(stored, expectationOf(m, passphrases), func(plain io.Reader) (err error) {
		unpacked.Content, err = aof.Walk(io.TeeReader(plain, out), o.Walk, m.Kind == catalog.KindAOF, nil)
		return err
	})
	if err != nil {
		return nil, err
	}
	return unpacked, nil
}

// expectationOf says what a part's stored bytes must turn out to be.
func expectationOf(part *catalog.Manifest, passphrases [][]byte) seal.UnpackOptions {
	return seal.UnpackOptions{
		Passphrases: passphrases,
		Encrypted:   part.Encrypted,
		Name:        part.PlainName(),
		Plain:       seal.Digest(part.Plain.Digest()),
	}
}

// partOf describes one shard of a copy. If the copy's own manifest is damaged, that of
// another copy will do.
func (r *Repo) partOf(ctx context.Context, c Copy, shard int) (*catalog.Manifest, error) {
	whole, err := c.Manifest(ctx)
	if err != nil {
		whole, err = r.Manifest(ctx, c.ID)
	}
	if err != nil {
		return nil, err
	}
	for _, part := range whole.Parts() {
		if part.Shard == shard {
			return part, nil
		}
	}
	return nil, fmt.Errorf("it has no shard %d", shard)
}

type failedCopy struct {
	copy Copy
	err  error
}

func fallbackWarnings(failures []failedCopy, taken Copy) (warnings warning.List) {
	for _, f := range failures {
		warnings.Addf("the copy in %s was of no use (%v), so the one in %s was taken", f.copy, f.err, taken)
	}
	return warnings
}

func (r *Repo) noCopyRead(id catalog.ID, failures []failedCopy, passphrases [][]byte) error {
	advice := InsteadOf(id, r.IDs())
	failedWith := func(kind error) bool {
		return slices.ContainsFunc(failures, func(f failedCopy) bool { return errors.Is(f.err, kind) })
	}
	if failedWith(transport.ErrArchived) {
		advice = "thaw one of its archived copies"
	}
	if failedWith(pgp.ErrPassphrase) {
		advice = passphraseAdvice(passphrases)
	}
	errs := []error{fmt.Errorf("no copy of %s could be read; %s", id, advice)}
	for _, f := range failures {
		errs = append(errs, fmt.Errorf("%s: %w%s", f.copy, f.err, f.copy.versionAdvice(f.err)))
	}
	return errors.Join(errs...)
}

func passphraseAdvice(passphrases [][]byte) string {
	if len(passphrases) > 0 && len(bytes.TrimSpace(passphrases[0])) < len(passphrases[0]) {
		return "the passphrase starts or ends with a space, which counts as part of it, as in gpg"
	}
	return "check the passphrase, or give the one in use at the time with --old-passphrase-file"
}

// InsteadOf advises what to restore when a backup cannot be read.
func InsteadOf(id catalog.ID, newestFirst []catalog.ID) string {
	if _, isSegment := id.Span(); isSegment {
		return "it is a part of the journal"
	}
	if older := history.Before(newestFirst, id); len(older) > 0 {
		return fmt.Sprintf("`redoubt restore %s` takes the backup before it", older[0])
	}
	return "there is no older backup"
}
