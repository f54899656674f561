// Package dumpdiff compares the data in two dumps, whatever their versions, encodings and order.
//
// It leaves out what a replica may hold differently from its primary. Of a stream, only the
// entries, the last ID, the groups with their last delivered IDs, and the pending entries with
// their consumers count. Of a HyperLogLog, only the registers count. Eviction data, and module
// data that is no key's value, do not count.
//
// It keeps 40 bytes for each key of the wanted dump, and nothing for the other dump.
package dumpdiff

import (
	"context"
	"time"
)

// Options tune a comparison.
type Options struct {
	// AsOf is the moment that both dumps stand for. Keys and fields that expire at or before it are absent.
	AsOf time.Time
	// ExpirySlack is how far the expiries of a key may differ. A key or field whose expiry is
	// this close to AsOf may be present or absent. The expiries of other fields must be equal.
	ExpirySlack time.Duration
	// MaxNamed is how many differences to name.
	MaxNamed int
}

// Change says how a key differs.
type Change string

const (
	Missing Change = "missing" // in want, but not in got
	Extra   Change = "extra"   // in got, but not in want
	Changed Change = "changed" // in type, value or expiry
)

// Difference names a key that differs. A function library has the DB -1, and its name as Key.
type Difference struct {
	DB     int    `json:"db"`
	Key    string `json:"key"`
	Change Change `json:"change"`
}

const libraryDB = -1

// Result is the outcome of a comparison.
type Result struct {
	// Keys counts the live keys in want. Function libraries are not keys.
	Keys                    int64
	Missing, Extra, Changed int64
	// Opaque counts the keys whose values cannot be decoded and differ in their bytes. They may
	// or may not be equal, so they are neither counted as Changed nor named.
	Opaque int64
	// Named has the first differences by database and key.
	Named []Difference
}

// Differences counts the keys and libraries that are known to differ.
func (r Result) Differences() int64 { return r.Missing + r.Extra + r.Changed }

// Compare reports how the dump at gotPath differs from the dump at wantPath.
// It fails unless both are valid.
func Compare(ctx context.Context, gotPath, wantPath string, o Options) (Result, error) {
	c := newComparison(o)
	if err := c.loadWanted(ctx, wantPath); err != nil {
		return Result{}, err
	}
	if err := c.matchGot(ctx, gotPath); err != nil {
		return Result{}, err
	}
	if err := c.findMissing(ctx, wantPath); err != nil {
		return Result{}, err
	}
	c.result.Named = c.named.first()
	return c.result, nil
}
