package main

import (
	"context"
	"io"
	"log/slog"
	"time"

	"redoubt/agent"
	"redoubt/retention"
	"redoubt/transport"
)

func pinAgent() {
	a := new(agent.Agent)
	is[func(context.Context, agent.BackupOptions) (*agent.BackupResult, error)](a.Backup)
	is[func(context.Context, string, agent.CheckOptions) (*agent.CheckResult, error)](a.Check)
	is[func(context.Context, bool) (*agent.DoctorResult, error)](a.Doctor)
	is[func(context.Context) (*agent.EnableAOFResult, error)](a.EnableAOF)
	is[func(context.Context, string, bool) ([]agent.Listed, error)](a.List)
	is[func(context.Context, bool) (*agent.PruneResult, error)](a.Prune)
	is[func(context.Context, agent.RestoreOptions) (*agent.RestoreResult, error)](a.Restore)
	is[func(context.Context) (*agent.StatusResult, error)](a.Status)
	is[func(context.Context, string, bool) (*agent.VerifyResult, error)](a.Verify)

	d := new(agent.Daemon)
	is[func(*agent.Agent) (*agent.Daemon, error)](agent.NewDaemon)
	is[func()](d.BackupNow)
	is[func(context.Context) agent.Overview](d.Overview)
	is[func(context.Context)](d.Run)

	is[func([]agent.Listed) []agent.Window](agent.Windows)
	is[error](agent.ErrIncomplete)
	is[agent.Fault]("text", agent.FaultDamaged, agent.FaultMissing, agent.FaultUnchecked, agent.FaultArchived)

	var listed agent.Listed
	pinConfigured(agent.New, d.Reload)
	pinByID(listed.ID, listed.Pin, a.Drill, a.Pin)
	pinServerInfo(d.ServerInfo)
	pinAgentFields()
}

// The next three functions leave open the types that an outside program cannot name.

func pinConfigured[Config any](func(*Config, agent.Env) *agent.Agent, func(*Config) error) {}

func pinByID[ID ~string, Pin any](
	ID,
	*Pin,
	func(context.Context, ID, string) (*agent.DrillResult, error),
	func(context.Context, ID, *Pin) (*agent.PinResult, error),
) {
}

func pinServerInfo[Info ~map[string]string](func(context.Context) (Info, error)) {}

func pinAgentFields() {
	{
		var v agent.BackupOptions
		fields[time.Time](&v.Time)
		fields[bool](&v.NoPrune)
	}
	{
		var v agent.BackupResult
		fields[bool](&v.Standby)
		texts(&v.ID)
		fields[int](&v.Shards)
		fields[*int64](&v.Keys)
		texts(&v.Verdict)
		fields[time.Time](&v.DataTime)
		fields[int64](&v.Size, &v.StoredSize)
		fields[string](&v.SHA1)
		fields[[]agent.Shipment](&v.Copies)
		fields[[]string](&v.Skipped, &v.Warnings)
		fields[[]agent.PlacePruned](&v.Pruned)
	}
	{
		var v agent.CheckOptions
		fields[bool](&v.Deep, &v.Fix, &v.Force, &v.BeforeFlush)
		fields[time.Time](&v.At)
	}
	{
		var v agent.CheckResult
		texts(&v.Verdict)
		fields[string](&v.Problem, &v.Header, &v.Flavor, &v.Writer, &v.OldestServer)
		texts(&v.Kind)
		fields[*int64](&v.Keys)
		fields[int64](&v.Expiring, &v.Expired, &v.Size, &v.Trailing, &v.Commands, &v.Flushes)
		fields[bool](&v.Encrypted, &v.Deep, &v.Fixed)
		fields[time.Time](&v.Time, &v.LastStamp)
		texts(&v.Checksum)
		fields[[]string](&v.Modules, &v.Files, &v.Kept)
		fields[int](&v.Functions)
		fields[[]agent.LargeKey](&v.Largest)
	}
	{
		var v agent.Decision
		fields[string](&v.Place, &v.Why)
		fields[retention.Tier](&v.Tier)
		texts(&v.ID)
		fields[bool](&v.Keep)
		fields[retention.Reason](&v.Reason)
	}
	{
		var v agent.DoctorResult
		fields[bool](&v.OK)
	}
	{
		var v agent.DrillResult
		texts(&v.ID)
		fields[string](&v.From, &v.Server)
		fields[bool](&v.Loaded)
		fields[int64](&v.Keys, &v.Expired, &v.Replayed)
		fields[float64](&v.FetchSeconds, &v.LoadSeconds)
		fields[[]string](&v.Warnings)
	}
	{
		var v agent.EnableAOFResult
		texts(&v.Backup)
	}
	{
		var v agent.Env
		fields[string](&v.Version)
		fields[*slog.Logger](&v.Log)
		fields[func() time.Time](&v.Now)
		fields[func(label string, total int64) io.WriteCloser](&v.Progress)
	}
	{
		var v agent.Finding
		fields[string](&v.Place, &v.Detail)
		fields[retention.Tier](&v.Tier)
		texts(&v.ID)
		fields[agent.Fault](&v.Fault)
		fields[bool](&v.Repaired)
	}
	{
		var v agent.LargeKey
		fields[int](&v.DB)
		fields[string](&v.Key)
		texts(&v.Type)
		fields[int64](&v.Bytes)
	}
	{
		var v agent.Listed
		texts(&v.ID)
		fields[[]retention.Tier](&v.Tiers)
		fields[*int64](&v.Keys)
		fields[bool](&v.Pinned)
		fields[[]string](&v.Places)
		fields[time.Time](&v.Time, &v.DataTime, &v.GapSince)
		fields[int64](&v.Size, &v.StoredSize)
		fields[int](&v.Shards)
		fields[*agent.Reach](&v.Journal)
		fields[string](&v.Problem)
	}
	{
		var v agent.Overview
		fields[string](&v.Name, &v.Version, &v.ConfigFile, &v.Schedule)
		fields[time.Time](&v.Now, &v.NextBackup)
		fields[agent.Runs](&v.Backup, &v.Scrub, &v.Drill)
		fields[[]agent.PlaceState](&v.Places)
		fields[[]agent.Listed](&v.Backups)
		fields[[]agent.Window](&v.Windows)
	}
	{
		var v agent.PinResult
		texts(&v.ID)
		fields[bool](&v.Pinned)
		fields[[]string](&v.Places)
	}
	{
		var v agent.PlacePruned
		fields[string](&v.Place, &v.Error)
		fields[int](&v.Removed, &v.BeforeGap)
	}
	{
		var v agent.PlaceState
		fields[agent.PlaceStatus](&v.Status)
		fields[agent.Runs](&v.Ship)
	}
	{
		var v agent.PlaceStatus
		fields[string](&v.Place, &v.Problem)
		fields[bool](&v.OK, &v.Reachable)
		texts(&v.Newest)
		fields[time.Time](&v.DataTime)
		fields[int64](&v.MaxAgeSeconds, &v.StoredSize, &v.Bytes)
		fields[*int64](&v.Keys)
		fields[int](&v.Backups)
	}
	{
		var v agent.PruneResult
		fields[bool](&v.DryRun)
		fields[[]agent.PlacePruned](&v.Places)
		fields[[]agent.Decision](&v.Decisions)
	}
	{
		var v agent.Reach
		fields[time.Time](&v.Until)
	}
	{
		var v agent.RestoreOptions
		texts(&v.ID)
		fields[time.Time](&v.At)
		fields[bool](&v.BeforeFlush, &v.Deleted, &v.IfEmpty, &v.Force, &v.DryRun)
		fields[string](&v.From, &v.Dir, &v.Output, &v.Into, &v.Once)
		fields[int](&v.Shard)
		texts(&v.TTL)
		fields[*bool](&v.AppendOnly)
	}
	{
		var v agent.RestoreResult
		fields[bool](&v.Restored, &v.DryRun)
		fields[string](&v.Skipped, &v.From, &v.OldestServer, &v.KeptAside)
		texts(&v.ID, &v.LastFull)
		fields[time.Time](&v.DataTime)
		fields[*int64](&v.Keys)
		fields[int64](&v.Expired, &v.Replayed)
		fields[[]string](&v.Modules, &v.Files, &v.Notes, &v.Warnings)
		fields[[][2]int](&v.Slots)
	}
	{
		var v agent.Runs
		fields[time.Time](&v.Last, &v.LastSuccess)
		fields[float64](&v.Seconds)
		fields[bool](&v.Failed)
		fields[int64](&v.Failures)
	}
	{
		var v agent.Shipment
		fields[string](&v.Place, &v.Error)
		fields[bool](&v.OK)
		fields[transport.Proof](&v.VerifiedBy)
		fields[[]retention.Tier](&v.Tiers)
		fields[int](&v.CaughtUp)
	}
	{
		var v agent.StatusResult
		fields[string](&v.Name)
		fields[bool](&v.OK)
		fields[[]agent.PlaceStatus](&v.Places)
	}
	{
		var v agent.VerifyResult
		fields[bool](&v.OK)
		fields[int](&v.Checked)
		fields[int64](&v.Bytes)
		fields[[]agent.Finding](&v.Findings)
	}
	{
		var v agent.Window
		fields[time.Time](&v.From, &v.To)
	}
}
