package config

import (
	"slices"

	"redoubt/internal/redis/replica"
	"redoubt/internal/schedule"
	"redoubt/retention"
)

func (c *Config) journalSettings() []setting {
	return []setting{
		{"follow", "", "keep a journal of every write, for recovery to any second", boolean(&c.Follow)},
		{"ship-every", "10s", "how often the journal is shipped", period(&c.ShipEvery)},
		{"appendfsync", "everysec", "when the journal is synced to the local disk: always, everysec or no", choice(&c.AppendFsync, replica.Always, replica.EverySec, replica.Never)},
		{"keep-journal", "48h", "how far back any second can be restored", duration(&c.KeepJournal)},
		{"journal-limit", "2GiB", "the most that the journal takes in the local store", size(&c.JournalLimit)},
		{"rewrite-percentage", "100", "take a snapshot when the journal has grown by this share of the last; 0 never", number(&c.RewritePercentage, 0, 100_000)},
		{"rewrite-min-size", "64MiB", "but not before it has grown by this much", size(&c.RewriteMinSize)},
		{"save", "", `also back up after so many seconds and changes, such as "60 1000"; repeatable`, savePoints(&c.SavePoints)},
	}
}

// savePoints is a repeatable setting, in which one value can hold several rules.
func savePoints(into *[]schedule.SavePoint) kind {
	return kind{
		arg:   "RULE",
		clear: func() { *into = nil },
		set: func(v value) error {
			points, err := schedule.ParseSavePoints(v.text)
			*into = append(*into, points...)
			return err
		},
	}
}

// TakesJournal reports whether the journal goes to this place. The journal is
// useful only in a place that gets every backup, so the place needs the hourly tier.
func (p Place) TakesJournal() bool {
	return p.journal && slices.Contains(p.Policy.Takes(), retention.Hourly)
}
