package agent

import (
	"redoubt/internal/job/backup"
	"redoubt/internal/job/doctor"
	"redoubt/internal/job/inspect"
	"redoubt/internal/job/restore"
	"redoubt/internal/job/upkeep"
	"redoubt/internal/repo"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/watch/web"
)

// These public types are defined beside the code that fills them in.
type (
	// Shipment is what one run did for one place.
	Shipment = backup.Shipment

	// Listed is one backup and where it is.
	Listed = repo.Listed
	// Reach is how far the journal carries a backup.
	Reach = history.Reach
	// Window is a stretch of time in which any second can be restored.
	Window = history.Window

	// PruneResult describes a prune, or what one would do.
	PruneResult = upkeep.PruneResult
	// PlacePruned is what pruning did in one place.
	PlacePruned = upkeep.PlacePruned
	// Decision is the fate of one copy, with the reason.
	Decision = upkeep.Decision

	// VerifyResult describes a check of the stored copies.
	VerifyResult = upkeep.VerifyResult
	// Finding is one copy that did not check out.
	Finding = upkeep.Finding
	// Fault is what is wrong with a copy.
	Fault = upkeep.Fault

	// CheckOptions says how deep to look, and what to cut from an AOF.
	CheckOptions = inspect.CheckOptions
	// CheckResult describes one file, or the files of one AOF.
	CheckResult = inspect.CheckResult
	// LargeKey is a key and the bytes that it takes in the dump.
	LargeKey = inspect.LargeKey

	// JournalProof says how a replay of the journal compares with the next snapshot.
	JournalProof = restore.JournalProof

	// DoctorResult is every check of a set-up.
	DoctorResult = doctor.Result

	// Overview is what a daemon knows, for its status page and its metrics.
	Overview = web.Overview
	// Runs sums up the runs of one job.
	Runs = workdir.Runs
	// PlaceState is what is remembered of one place.
	PlaceState = workdir.PlaceState
	// PlaceStatus says whether one place holds recent data.
	PlaceStatus = workdir.PlaceStatus
)

// An archived copy is reported, but is no fault of the data.
const (
	FaultDamaged   = upkeep.FaultDamaged
	FaultMissing   = upkeep.FaultMissing
	FaultUnchecked = upkeep.FaultUnchecked
	FaultArchived  = upkeep.FaultArchived
)
