package repo

import (
	"cmp"
	"context"
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/retention"
)

// Listed is one backup and where it is.
type Listed struct {
	ID    catalog.ID       `json:"id"`
	Tiers []retention.Tier `json:"tiers"`
	// Keys is nil when they could not be counted, or the manifest not be read.
	Keys       *int64         `json:"keys"`
	Pinned     bool           `json:"pinned"`
	Places     []string       `json:"places"`
	Time       time.Time      `json:"time"`
	DataTime   time.Time      `json:"data_time,omitzero"`
	Size       int64          `json:"size"`
	StoredSize int64          `json:"stored_size"`
	Shards     int            `json:"shards,omitempty"`
	Pin        *catalog.Pin   `json:"pin,omitempty"`
	Journal    *history.Reach `json:"journal,omitempty"`
	// GapSince is when the journal broke off, if this backup started it anew.
	GapSince time.Time `json:"gap_since,omitzero"`
	// Server is the address that the backup was taken from, if it records one.
	Server string `json:"server,omitempty"`
	// RolledBack marks the first backup after the server lost writes.
	RolledBack bool `json:"rolled_back,omitempty"`
	// SharedName says that the backup before this one seems to be of an unrelated server.
	SharedName bool `json:"shared_name,omitempty"`
	// WrongDataDir says why the backup's files were not the server's own, if they were not.
	WrongDataDir string `json:"wrong_data_dir,omitempty"`
	// Problem says why the backup, or a copy that Places leaves out, is of no use.
	Problem string `json:"problem,omitempty"`
}

// Describe describes every backup that has been listed, oldest first.
func (r *Repo) Describe(ctx context.Context) []Listed {
	ids := r.IDs()
	slices.Reverse(ids)
	past := r.Timeline(ctx)
	unreadable := r.ReadManifests(ctx, past, ids)
	past.Journal, _ = r.Journal(ctx) // A part that cannot be read only shortens the windows.
	reaches := past.Journal.Reaches()

	all := make([]Listed, len(ids))
	for i, id := range ids {
		listed := r.describe(past, id)
		if err := unreadable[id]; err != nil {
			listed.Problem = err.Error()
		}
		listed.Journal = reaches[id]
		if pin, pinned := past.Pins[id]; pinned {
			listed.Pinned = true
			listed.Pin = &pin
		}
		all[i] = listed
	}
	return all
}

func (r *Repo) describe(past *history.Timeline, id catalog.ID) Listed {
	listed := Listed{ID: id, Time: id.Time(), Places: []string{}}
	m := past.Manifests[id]
	if m != nil {
		listed.Keys = m.Keys
		listed.DataTime = m.DataTime
		listed.Size = m.Plain.Size
		listed.StoredSize = m.Stored.Size
		listed.GapSince = m.GapSince
		listed.Shards = len(m.Shards)
		listed.RolledBack = past.RollbackBefore(m) != nil
		listed.SharedName = past.OtherServer(m) != ""
		if m.Server.WrongDataDir != nil {
			listed.WrongDataDir = m.Server.WrongDataDir.Reason
		}
		if m.Server.Origin != nil {
			listed.Server = m.Server.Origin.Address
		}
	}
	for _, c := range r.Copies(id) {
		listed.Tiers = appendNew(listed.Tiers, c.Tier)
		if m != nil && !c.Matches(Record{Manifest: m}) {
			listed.Problem = "the data in " + c.String() + " is missing or of the wrong size"
		} else {
			listed.Places = appendNew(listed.Places, c.Place.Name)
		}
	}
	slices.SortFunc(listed.Tiers, func(a, b retention.Tier) int { return cmp.Compare(a.Period(), b.Period()) })
	return listed
}

// Windows sums up the journal's reach over backups that are sorted oldest first.
func Windows(backups []Listed) []history.Window {
	var bases []history.Base
	for _, b := range backups {
		if b.Journal != nil {
			bases = append(bases, history.Base{Time: b.Time, DataTime: b.DataTime, Reach: b.Journal})
		}
	}
	return history.Windows(bases)
}

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
