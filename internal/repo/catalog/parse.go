package catalog

import (
	"encoding/json"
	"errors"
	"fmt"
)

// These errors say why a manifest cannot be used.
var (
	ErrNewerFormat = errors.New("written by a newer Redoubt")
	ErrBadManifest = errors.New("the manifest is damaged")
)

// ParseManifest reads the manifest stored for ref. Its content is not trusted.
func ParseManifest(raw []byte, ref Ref) (*Manifest, error) {
	// The format is read first, because a newer manifest may not fit this version's fields.
	var head struct {
		Format int `json:"format"`
	}
	if err := json.Unmarshal(raw, &head); err == nil && head.Format > Format {
		return nil, fmt.Errorf("%w in format %d, and this one reads up to %d: upgrade Redoubt",
			ErrNewerFormat, head.Format, Format)
	}
	var m Manifest
	if err := json.Unmarshal(raw, &m); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadManifest, err)
	}
	storedAsSegment := ref.Tier == Journal
	describesSegment := m.Segment != nil && len(m.Segment.Histories) > 0
	switch {
	case m.Format < 1 || !m.partsValid():
		return nil, fmt.Errorf("%w: it lacks a format, kind, size or SHA-1", ErrBadManifest)
	case storedAsSegment != describesSegment:
		return nil, fmt.Errorf("%w: it mistakes a backup for a part of the journal, or the reverse", ErrBadManifest)
	case m.Name != ref.Name || m.ID != ref.ID:
		return nil, fmt.Errorf("%w: it describes another backup, %.60q of %.60q", ErrBadManifest, m.ID, m.Name)
	}
	return &m, nil
}

// partsValid reports whether the manifest has at least one part, and every part is valid.
func (m *Manifest) partsValid() bool {
	parts := m.Parts()
	for i, part := range parts {
		// The shards of a set are numbered from 1. Any other backup has no number.
		shard := 0
		if m.Kind == KindCluster {
			shard = i + 1
		}
		if !m.partValid(part, shard) {
			return false
		}
	}
	return len(parts) > 0
}

func (m *Manifest) partValid(part *Manifest, shard int) bool {
	if part == nil {
		return false
	}
	belongsHere := part.Name == m.Name && part.ID == m.ID && part.Shard == shard
	hasSums := part.Stored.valid() && part.Plain.valid()
	isOneFile := part.Kind == KindRDB || part.Kind == KindAOF
	return belongsHere && hasSums && isOneFile
}

func (s Sum) valid() bool { return s.Size > 0 && SumOf(s.Digest()) == s }
