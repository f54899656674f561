package config

import (
	"math"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/retention"
)

// RetentionOf describes a place's retention for the manifests, and says which of the
// settings the user gave.
func (c *Config) RetentionOf(p Place) catalog.PlaceRetention {
	record := catalog.PlaceRetention{
		Place:    catalog.PlaceKey(p.Link.URL),
		Given:    map[string]int64{},
		Defaults: map[string]int64{},
	}
	for name, value := range c.retentionValues(p) {
		if c.Given(name) || p.origins[name] > fromDefault {
			record.Given[name] = value
		} else {
			record.Defaults[name] = value
		}
	}
	return record
}

func (c *Config) retentionValues(p Place) map[string]int64 {
	values := map[string]int64{
		catalog.KeepMin:     int64(p.Policy.Min),
		catalog.KeepJournal: wholeSeconds(c.KeepJournal),
	}
	for _, tier := range retention.Tiers() {
		values[catalog.KeepTier(tier)] = catalog.Off
	}
	for tier, window := range p.Policy.Keep {
		values[catalog.KeepTier(tier)] = wholeSeconds(window)
	}
	// Only a target has the setting prune.
	switch {
	case !p.Prune:
		values[catalog.Prune] = catalog.Off
	case p.Name != LocalName:
		values[catalog.Prune] = 1
	}
	return values
}

func wholeSeconds(d time.Duration) int64 { return int64(math.Ceil(d.Seconds())) }
