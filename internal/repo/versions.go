package repo

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"redoubt/internal/format/seal"
	"redoubt/internal/repo/catalog"
	"redoubt/transport"
)

// This file finds a backup's own bytes among the versions in a bucket. Redoubt never changes
// a backup's files, and nobody can add an earlier version. So the oldest version is tried first.

// versionReader is a store that can read an earlier version.
type versionReader interface {
	GetVersion(ctx context.Context, key, version string, w io.Writer) error
}

// versionsByKey takes the versions of each key newest first, and returns them oldest first.
func versionsByKey(objects []transport.Object) map[string][]transport.Object {
	versions := map[string][]transport.Object{}
	for _, object := range slices.Backward(objects) {
		versions[object.Key] = append(versions[object.Key], object)
	}
	return versions
}

// versionsOf lists a file's versions, oldest first. If none is known, it gives one that
// stands for the current file.
func (p *Place) versionsOf(key string) []transport.Object {
	if versions := p.snapshot().versions[key]; len(versions) > 0 {
		return versions
	}
	return []transport.Object{{Key: key}}
}

// get asks for the current version without its ID, since an ID takes a further permission.
func (p *Place) get(ctx context.Context, version transport.Object, w io.Writer) error {
	if store, ok := p.store.(versionReader); ok && version.Deleted {
		return store.GetVersion(ctx, version.Key, version.Version, w)
	}
	return p.store.Get(ctx, version.Key, w)
}

func (p *Place) versionsOfSize(key string, size int64) []transport.Object {
	versions := slices.Clone(p.snapshot().versions[key])
	return slices.DeleteFunc(versions, func(v transport.Object) bool { return v.Size != size })
}

// findVersion picks the version that should be want. It reads versions only to choose among several.
func (p *Place) findVersion(ctx context.Context, key string, want transport.Digest) (transport.Object, error) {
	candidates := p.versionsOfSize(key, want.Size)
	if len(candidates) == 0 {
		return transport.Object{Key: key}, nil
	}
	// The right version may be archived, and the caller must then learn how to thaw it.
	var archivedErr error
	for i, version := range candidates {
		isOnlyOneLeft := i == len(candidates)-1 && archivedErr == nil
		if isOnlyOneLeft {
			return version, nil
		}
		err := p.downloadVersion(ctx, version, want, io.Discard)
		switch {
		case err == nil:
			return version, nil
		case errors.Is(err, transport.ErrArchived):
			archivedErr = cmp.Or(archivedErr, err)
		case !errors.Is(err, transport.ErrMismatch) && !isOutOfReach(err):
			return transport.Object{}, err
		}
	}
	return transport.Object{}, archivedErr
}

// isOverwritten reports whether the copy's manifest is known to have several versions.
func (c Copy) isOverwritten() bool { return len(c.Place.versionsOf(c.Key(catalog.ManifestEnding))) > 1 }

// versionAdvice is what to add to the failure of a copy that may have been overwritten.
func (c Copy) versionAdvice(err error) string {
	damaged := errors.Is(err, catalog.ErrBadManifest) || errors.Is(err, transport.ErrMismatch) || errors.Is(err, seal.ErrMisnamed)
	if !damaged || !c.Place.IsS3 || c.Place.ShowDeleted {
		return ""
	}
	return "; if the bucket keeps versions, `redoubt restore --deleted` looks for an earlier one"
}
