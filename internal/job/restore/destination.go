package restore

import (
	"context"
	"time"

	"redoubt/internal/redis/load"
	"redoubt/internal/warning"
)

// Destination is where restored data goes: Files, DryRun, Server or Throwaway.
type Destination interface {
	// Prepare refuses a plan that the destination cannot take, and else says where and in
	// what form it wants the data.
	Prepare(context.Context, Plan) (Staging, warning.List, error)
	// Deliver takes one Data for each part of the plan. Even with an error, the Delivery
	// says what was done.
	Deliver(context.Context, []Data) (Delivery, warning.List, error)
	// Close removes what was staged and not delivered.
	Close()
}

// Staging is how a destination wants its data.
type Staging struct {
	// Dir is a private directory for the plain data. If it is empty, the data is verified
	// and not kept.
	Dir string
	// Durable says that the files will be synced, so that syncing may as well start early.
	Durable bool
	// Deep also checks the inner encoding of every value.
	Deep bool
	Form Form
	// Notes tell the operator what the plan means for this destination.
	Notes []string
}

// Delivery is what a destination did.
type Delivery struct {
	// Restored says that all the data is in place.
	Restored bool
	// Keys is nil if they could not be counted. Expired counts those past their expiry.
	Keys    *int64
	Expired int64

	// Files and DryRun fill in these fields.
	Modules      []string
	OldestServer string
	Files        []string
	KeptAside    string
	Notes        []string

	// Into is set once Server has written, or has found what it would write.
	Into *load.Result

	// LoadedBy is the release of Throwaway's server, or empty if there was none to run.
	LoadedBy string
	LoadTook time.Duration
}

// Skipped is the error that ends a restore which --if-empty makes needless.
type Skipped struct{ Reason string }

func (s Skipped) Error() string { return "nothing to do: " + s.Reason }
