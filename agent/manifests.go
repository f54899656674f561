package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"redoubt/internal/disk"
	"redoubt/internal/repo/catalog"
)

// record is a manifest with its bytes, which are shipped as they are so that
// fields unknown to this version survive.
type record struct {
	*catalog.Manifest
	raw []byte
}

func parseRecord(raw []byte, ref catalog.Ref) (record, error) {
	m, err := catalog.ParseManifest(raw, ref)
	return record{m, raw}, err
}

// manifest reads this very copy's manifest.
func (h holding) manifest(ctx context.Context) (record, error) {
	raw, err := h.read(ctx, h.Key(catalog.ManifestEnding))
	if err != nil {
		return record{}, err
	}
	return parseRecord(raw, h.Ref)
}

// matches reports whether the copy's listing agrees with a manifest.
func (h holding) matches(m record) bool {
	return !slices.ContainsFunc(m.Parts(), func(part *catalog.Manifest) bool { return h.Files[part.Ending()].Size != part.Stored.Size })
}

// manifest gets a backup's manifest from wherever is cheapest. Those of targets
// are cached on disk, or a long history would cost a request each on every run.
func (j *job) manifest(ctx context.Context, id catalog.ID) (record, error) {
	if m, ok := j.manifests.Load(id); ok {
		return m.(record), nil
	}
	var errs []error
	for _, h := range j.holdings(id) {
		cache := j.cachePath(id)
		raw, _ := os.ReadFile(cache)
		m, err := parseRecord(raw, h.Ref)
		if err != nil || int64(len(raw)) != h.Files[catalog.ManifestEnding].Size {
			if m, err = h.manifest(ctx); err == nil && !h.isLocal() {
				j.cacheManifest(cache, m.raw)
			}
		}
		if err == nil {
			j.manifests.Store(id, m)
			return m, nil
		}
		errs = append(errs, fmt.Errorf("%s: %w", h, err))
	}
	if len(errs) == 0 {
		return record{}, j.noSuchBackup(id)
	}
	return record{}, errors.Join(errs...)
}

func (a *Agent) cachePath(id catalog.ID) string {
	return a.workPath("manifests", string(id)+catalog.ManifestEnding)
}

// cacheManifest may fail: reading commands need no writable store, and a torn
// file does not parse. It never creates the store.
func (j *job) cacheManifest(path string, raw []byte) {
	if _, ok := existingDir(j.cfg.Store); ok && disk.MakeDir(filepath.Dir(path)) == nil && os.WriteFile(path, raw, 0o600) == nil {
		_ = disk.Adopt(path)
	}
}

// trimCache forgets the manifests of backups that are gone.
func (j *job) trimCache() {
	ids := slices.Concat(j.ids(), idsIn(j.places, catalog.Listing.SegmentIDs))
	slices.Sort(ids)
	files, _ := os.ReadDir(j.workPath("manifests"))
	for _, file := range files {
		if _, found := slices.BinarySearch(ids, catalog.ID(strings.TrimSuffix(file.Name(), catalog.ManifestEnding))); !found {
			_ = os.Remove(j.workPath("manifests", file.Name()))
		}
	}
}

func existingDir(path string) (absolute string, ok bool) {
	absolute, _ = filepath.Abs(path)
	info, err := os.Stat(absolute)
	return absolute, err == nil && info.IsDir()
}
