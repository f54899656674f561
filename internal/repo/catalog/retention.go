package catalog

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/url"

	"redoubt/retention"
)

// These name the retention settings beside the tiers' windows.
const (
	KeepMin     = "keep-min"
	KeepJournal = "keep-journal"
	Prune       = "prune"
)

// KeepTier names the setting for a tier's window.
func KeepTier(tier retention.Tier) string { return "keep-" + string(tier) }

// Off is the value of a tier that is off, and of `prune: false`. Neither removes anything.
const Off = -1

// Retention is the retention of each place, as it was set when a backup was made.
type Retention []PlaceRetention

// PlaceRetention holds one place's retention settings by their names. A window is in seconds.
type PlaceRetention struct {
	// Place is the PlaceKey of the place's URL.
	Place string `json:"place"`
	// Given has the settings that the user gave, and Defaults has the others.
	Given    map[string]int64 `json:"given,omitempty"`
	Defaults map[string]int64 `json:"defaults,omitempty"`
}

// PlaceKey stands for a URL in a manifest, so that no place learns where the others are.
func PlaceKey(rawURL string) string {
	if u, err := url.Parse(rawURL); err == nil {
		rawURL = u.Redacted()
	}
	return fmt.Sprintf("%.8x", sha256.Sum256([]byte(rawURL)))
}

// UnmarshalJSON takes a malformed record for none, since it must not stop a restore.
func (r *Retention) UnmarshalJSON(raw []byte) error {
	var places []PlaceRetention
	if err := json.Unmarshal(raw, &places); err == nil {
		*r = places
	}
	return nil
}
