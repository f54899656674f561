// Package history is the one model of the past. From manifests and pins alone it
// works out which backups and segments follow from which, the windows that can be
// restored, and the gaps, flushes and collapses. It does no I/O and reads no clock.
package history

import (
	"fmt"
	"slices"
	"sort"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/repo/catalog"
	"redoubt/retention"
)

// Timeline is what the places say about one data set.
type Timeline struct {
	// Backups lists the backups of all places, newest first.
	Backups []catalog.ID
	// Targets lists them again for each target that takes every backup.
	Targets [][]catalog.ID
	Pins    Pins
	// Manifests holds those that have been read. A long history is not read whole,
	// so each question says which manifests it needs.
	Manifests map[catalog.ID]*catalog.Manifest
	// HasSegments is set if any place lists a part of the journal.
	HasSegments bool
	// Journal is empty unless the segments' manifests have been read.
	Journal Journal
}

// Latest is the newest backup that is not dated in the future, or empty.
func Latest(newestFirst []catalog.ID, now time.Time) catalog.ID {
	for _, id := range newestFirst {
		if !retention.InFuture(id.Time(), now) {
			return id
		}
	}
	return ""
}

// AsOf is the newest backup that was made no later than at, or empty.
func (t *Timeline) AsOf(at time.Time) catalog.ID {
	for _, id := range t.Backups {
		if !id.Time().After(at) {
			return id
		}
	}
	return ""
}

// After lists the backups that are newer than id, newest first.
func (t *Timeline) After(id catalog.ID) []catalog.ID {
	return slices.DeleteFunc(slices.Clone(t.Backups), func(other catalog.ID) bool { return other <= id })
}

// Before lists the backups that are older than id, newest first. The result shares its memory
// with newestFirst.
func Before(newestFirst []catalog.ID, id catalog.ID) []catalog.ID {
	start := sort.Search(len(newestFirst), func(i int) bool { return newestFirst[i] < id })
	return slices.Clip(newestFirst[start:])
}

// Staleness says why a backup's data is too old at that time. It is empty if the
// data is fresh enough.
func Staleness(m *catalog.Manifest, at time.Time, maxAge time.Duration) string {
	if IsCutOffPrimary(m) {
		return fmt.Sprintf("%s is stale: it was taken from %s, so another server may have taken over. "+
			"Check its network; if it is meant to be alone, back it up once with --role any", m.ID, CutOffServer(m))
	}
	if m.Server.CutOff {
		return fmt.Sprintf("%s is stale: it was taken from a replica that has lost its primary", m.ID)
	}
	if age := at.Sub(m.DataTime); age > maxAge {
		return fmt.Sprintf("%s is stale: its data is %s old, and max-age is %s", m.ID, human.Duration(age), human.Duration(maxAge))
	}
	return ""
}
