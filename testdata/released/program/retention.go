package main

import (
	"time"

	"redoubt/retention"
)

func pinRetention() {
	is[func([]retention.Copy, retention.Policy, time.Time) []retention.Decision](retention.Decide)
	is[func([]retention.Copy, []retention.Backup, string, retention.Policy, time.Time) []retention.Copy](retention.Missing)
	is[func(at, now time.Time) bool](retention.InFuture)
	is[func() []retention.Tier](retention.Tiers)
	is[func(retention.Tier) time.Duration](retention.Tier.Period)
	is[func(retention.Policy) []retention.Tier](retention.Policy.Takes)
	is[retention.Tier]("text", retention.Hourly, retention.Daily, retention.Weekly, retention.Monthly)
	is[retention.Reason]("text", retention.Pinned, retention.Future, retention.InWindow, retention.KeepMin,
		retention.TierOff, retention.BeforeGap, retention.Expired)

	// A decision can be the key of a map, and so can the copy and the backup in it.
	is[map[retention.Decision]bool]()
	var decision retention.Decision
	fields[retention.Copy](&decision.Copy)
	fields[retention.Backup](&decision.Backup)
	fields[retention.Reason](&decision.Reason)
	fields[retention.Tier](&decision.Tier)
	fields[string](&decision.ID)
	fields[time.Time](&decision.Time)
	fields[bool](&decision.Pinned, &decision.Broken)

	var policy retention.Policy
	fields[map[retention.Tier]time.Duration](&policy.Keep)
	fields[[]retention.Tier](&policy.Only)
	fields[int](&policy.Min)
}
