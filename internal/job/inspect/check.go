package inspect

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/pgp"
	"redoubt/internal/format/rdb"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
)

// CheckOptions says how deep to look, and what to cut from an AOF.
type CheckOptions struct {
	Deep, Fix, Force bool
	// At and BeforeFlush choose a cut; without Fix it is only shown.
	At          time.Time
	BeforeFlush bool
}

func (o CheckOptions) choosesCut() bool { return o.BeforeFlush || !o.At.IsZero() }

// Checker validates files.
type Checker struct {
	// Repo reads the files. It needs no place.
	Repo    *repo.Repo
	Keyring repo.Keyring
	// CheckUnused fails if a directory is a running server's, whose AOF must not be cut.
	CheckUnused func(ctx context.Context, dir string) error
	Now         func() time.Time
}

// Check validates and describes a dump, an AOF or a backup file. It fails, with a result,
// if the file is damaged or truncated and stays so.
func (c Checker) Check(ctx context.Context, path string, o CheckOptions) (*CheckResult, error) {
	result, err := c.checkAny(ctx, path, o)
	if result == nil {
		return nil, err
	}
	result.Deep = o.Deep
	broken := result.Verdict == rdb.Damaged || result.Verdict == rdb.Truncated
	if err == nil && broken && !result.Fixed {
		err = fmt.Errorf("%s is %s", path, result.Verdict)
	}
	return result, err
}

func (c Checker) checkAny(ctx context.Context, path string, o CheckOptions) (*CheckResult, error) {
	walk := rdb.Options{Deep: o.Deep, Largest: 10, Now: c.Now()}
	if aof.IsSet(path) || repo.NamedAOF(path) {
		return c.checkAOF(ctx, path, walk, o)
	}
	var result *CheckResult
	unpacked, err := c.Repo.UnpackLoose(ctx, path, nil, repo.UnpackOptions{Keyring: c.Keyring, Walk: walk})
	switch {
	case err == nil && unpacked.Content.IsAOF && !unpacked.WasPacked:
		return c.checkAOF(ctx, path, walk, o)
	case err == nil:
		result = describeContent(unpacked.Content)
		result.Encrypted = unpacked.Manifest.Encrypted
	case ctx.Err() != nil || !blamesContent(err):
		return nil, err
	default:
		result = describeDamage(err)
	}
	needsFix := o.Fix && result.Verdict != rdb.Valid
	if needsFix || o.choosesCut() {
		return result, errors.New("only a plain AOF can be cut or fixed; restore a backup in place of this file")
	}
	return result, nil
}

// blamesContent reports whether a file could be read, and its encryption or packing is broken.
func blamesContent(err error) bool {
	unreadable := errors.As(err, new(*fs.PathError))
	wrongKey := usage.Is(err) || errors.Is(err, pgp.ErrPassphrase)
	return !unreadable && !wrongKey
}

func (c Checker) checkAOF(ctx context.Context, path string, walk rdb.Options, o CheckOptions) (*CheckResult, error) {
	files, err := aof.Open(path)
	if errors.Is(err, aof.ErrBrokenSet) {
		return describeDamage(err), nil
	}
	if err != nil {
		return nil, err
	}
	defer files.Close()
	report, err := files.Check(walk, o.At)
	if err != nil {
		return nil, err
	}
	result := describeContent(report.Content)
	result.Files = report.Files
	result.Flushes = report.Flushes
	result.LastStamp = report.Last
	result.Cut = report.Trim

	chosen, err := chooseCut(report, o)
	if err != nil {
		return result, err
	}
	if chosen != nil {
		result.Cut = chosen
	}
	damaged := result.Verdict == rdb.Damaged
	// A cut at a time that the user chose needs no further consent.
	consented := o.Force || chosen != nil && !o.BeforeFlush
	switch {
	case !o.Fix:
		return result, nil
	case result.Cut == nil && damaged:
		return result, errors.New("the dump at the start of the AOF is broken, so no cut can mend it; restore a backup")
	case result.Cut == nil:
		return result, nil
	case damaged && !consented:
		return result, fmt.Errorf("this is damage, not a cut tail: fixing it discards %d bytes, and takes --force", result.Cut.Lost)
	}
	result.Kept, err = c.cut(ctx, files, result.Cut)
	result.Fixed = err == nil
	return result, err
}

// chooseCut is nil if the options choose none, or if the AOF ends before their time.
func chooseCut(report *aof.Report, o CheckOptions) (*aof.Cut, error) {
	switch {
	case o.BeforeFlush && report.BeforeFlush == nil:
		return nil, errors.New("the AOF holds no FLUSHALL or FLUSHDB; a rewrite may have dropped it")
	case o.BeforeFlush:
		return report.BeforeFlush, nil
	case !o.At.IsZero():
		return report.CutAt(o.At)
	default:
		return nil, nil
	}
}

// cut shortens the AOF, and names the files that hold it as it was.
func (c Checker) cut(ctx context.Context, files *aof.Files, at *aof.Cut) (kept []string, _ error) {
	for _, dir := range files.ServerDirs() {
		if err := c.CheckUnused(ctx, dir); err != nil {
			return nil, err
		}
	}
	return files.Apply(at, ".before-fix-"+string(catalog.NewID(c.Now(), nil)))
}
