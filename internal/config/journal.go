package config

import (
	"slices"

	"redoubt/internal/redis/replica"
	"redoubt/internal/schedule"
	"redoubt/retention"
)

func (c *Config) journalSettings() []setting {
	save := kind{arg: "RULE", clear: func() { c.SavePoints = nil }, set: func(v value) error {
		points, err := schedule.ParseSavePoints(v.text)
		c.SavePoints = append(c.SavePoints, points...)
		return err
	}}
	return []setting{
		{"follow", "", "keep a journal of every write, for recovery to any second", boolean(&c.Follow)},
		{"ship-every", "10s", "how often the journal is shipped", period(&c.ShipEvery)},
		{"appendfsync", "everysec", "when the journal is synced to the local disk: always, everysec or no", choice(&c.AppendFsync, replica.Always, replica.EverySec, replica.Never)},
		{"keep-journal", "48h", "how far back any second can be restored", duration(&c.KeepJournal)},
		{"journal-limit", "2GiB", "the most that the journal takes in the local store", size(&c.JournalLimit)},
		{"rewrite-percentage", "100", "take a snapshot when the journal has grown by this share of the last; 0 never", number(&c.RewritePercentage, 0, 100_000)},
		{"rewrite-min-size", "64MiB", "but not before it has grown by this much", size(&c.RewriteMinSize)},
		{"save", "", `also back up after so many seconds and changes, such as "60 1000"; repeatable`, save},
	}
}

// TakesJournal reports whether the journal goes to this place. It is of use only
// beside every backup, so a place without the hourly tier does not get it.
func (p Place) TakesJournal() bool {
	return p.journal && slices.Contains(p.Policy.Takes(), retention.Hourly)
}
