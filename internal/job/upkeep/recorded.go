package upkeep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/retention"
)

// This file finds the retention that a place's manifests record for it.

// maxRecorded bounds a recorded value, which is not trusted. It is the longest window that
// a setting can have, in seconds.
const maxRecorded = 200 * 366 * 24 * 60 * 60

// recorded is the value that the user last gave a setting.
type recorded struct {
	value int64
	// witnesses are the backups whose manifests say so, newest first.
	witnesses []catalog.ID
}

// readManifests reads the manifests of a place's backups, newest first. It fails if a retry
// might read one more, since that one may record a longer retention.
func readManifests(ctx context.Context, r *repo.Repo, p *repo.Place) ([]*catalog.Manifest, error) {
	ids := p.Listing().IDs()
	past := &history.Timeline{Manifests: map[catalog.ID]*catalog.Manifest{}}
	unreadable := r.ReadManifests(ctx, past, ids)
	var manifests []*catalog.Manifest
	for _, id := range ids {
		err := unreadable[id]
		if err == nil {
			manifests = append(manifests, past.Manifests[id])
		} else if mayReadLater(p.Copies(id), err) {
			return nil, fmt.Errorf("nothing was removed, because the retention that %s records cannot be read: %w", id, err)
		}
	}
	return manifests, nil
}

func mayReadLater(copies []repo.Copy, err error) bool {
	useless := errors.Is(err, catalog.ErrBadManifest) || errors.Is(err, catalog.ErrNewerFormat)
	gone := errors.Is(err, fs.ErrNotExist)
	online := slices.ContainsFunc(copies, func(c repo.Copy) bool { return !c.Files[catalog.ManifestEnding].Archived })
	return online && !useless && !gone
}

// record is what one manifest says of one place. It has several entries if the manifest
// does not know the place by its present URL.
type record struct {
	id      catalog.ID
	entries []catalog.PlaceRetention
}

// recordsOf picks from each manifest the entries that may be about a place.
func recordsOf(r *repo.Repo, p *repo.Place, manifests []*catalog.Manifest) []record {
	oldest := oldestBackups(r)
	var records []record
	for _, m := range manifests {
		var exact, possible []catalog.PlaceRetention
		for _, entry := range m.Retention {
			// A place that is still in use, and whose history reaches back so far, has not moved here.
			since, inUse := oldest[entry.Place]
			isAnotherPlace := inUse && since <= m.ID
			if entry.Place == p.Retention.Place {
				exact = append(exact, entry)
			} else if !isAnotherPlace {
				possible = append(possible, entry)
			}
		}
		if len(exact) > 0 {
			possible = exact
		}
		records = append(records, record{m.ID, possible})
	}
	return records
}

// oldestBackups maps the key of each place that has backups to the oldest of them.
func oldestBackups(r *repo.Repo) map[string]catalog.ID {
	oldest := map[string]catalog.ID{}
	for _, p := range r.Places() {
		if entries := p.Listing().Entries; len(entries) > 0 {
			oldest[p.Retention.Place] = entries[len(entries)-1].ID
		}
	}
	return oldest
}

// given returns the values that the record's entries give a setting.
func (r record) given(name string) (values []int64) {
	for _, entry := range r.entries {
		value, ok := entry.Given[name]
		if !ok {
			continue
		}
		canBeOff := name != catalog.KeepMin && name != catalog.KeepJournal
		isOff := value == catalog.Off && canBeOff
		inRange := value >= 0 && value <= maxRecorded
		if !isOff && !inRange {
			value = maxRecorded
		}
		values = append(values, value)
	}
	return values
}

// lastGiven finds the newest value that a user gave a setting. Defaults are passed over, so a
// machine that sets nothing never hides it. A record that may be about another place, or that is
// dated in the future, can lengthen an older value but not shorten it.
func lastGiven(name string, records []record, now time.Time) (last recorded, found bool) {
	settled := false
	for _, r := range records {
		values := r.given(name)
		if len(values) == 0 {
			continue
		}
		value := slices.MaxFunc(values, compareKept)
		certain := len(values) == len(r.entries) && !retention.InFuture(r.id.Time(), now)
		lengthens := !settled && compareKept(value, last.value) > 0
		switch {
		case !found || lengthens:
			last = recorded{value, []catalog.ID{r.id}}
		case value == last.value:
			last.witnesses = append(last.witnesses, r.id)
		case settled || certain:
			return last, true
		}
		found = true
		settled = settled || certain
	}
	return last, found
}

// compareKept orders the values of a setting by how much they keep.
func compareKept(a, b int64) int {
	kept := func(value int64) int64 {
		if value == catalog.Off {
			return math.MaxInt64
		}
		return value
	}
	return cmp.Compare(kept(a), kept(b))
}
