// Package catalog is the stored format: how backups are named, what a manifest
// and a pin hold, and how a place's listing is read.
package catalog

import (
	"fmt"
	"math/rand/v2"
	"path"
	"regexp"
	"strconv"
	"strings"
	"time"

	"redoubt/retention"
)

// StampLayout is the time in an ID.
const StampLayout = "20060102T150405Z"

// ID names a backup: its UTC time and a random suffix. IDs sort by time.
type ID string

var (
	idPattern   = regexp.MustCompile(`^\d{8}T\d{6}Z-[0-9a-f]{4}$`)
	namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$`)
)

const (
	// suffixCount is how many different suffixes an ID can have.
	suffixCount = 1 << 16
	// suffixSpread is how many suffixes a new ID's suffix is drawn from.
	suffixSpread = 1 << 11
	// nanosecondsPerSpread is the part of a second that shares one range of suffixes.
	nanosecondsPerSpread = 1e9 * suffixSpread / suffixCount
)

// NewID makes an ID for a time. Of two backups in the same second, the later must sort
// last. So the suffix rises through the second, and is above that second's IDs in taken.
func NewID(at time.Time, taken []ID) ID {
	prefix := at.UTC().Format(StampLayout) + "-"
	lowest := at.Nanosecond() / nanosecondsPerSpread * suffixSpread
	for _, id := range taken {
		if suffix, ok := strings.CutPrefix(string(id), prefix); ok {
			n, _ := strconv.ParseUint(suffix, 16, 16)
			lowest = max(lowest, int(n)+1)
		}
	}
	if lowest == suffixCount {
		// This second has no suffix left.
		return NewID(at.Add(time.Second), taken)
	}
	choices := min(suffixSpread, suffixCount-lowest)
	suffix := lowest + rand.IntN(choices)
	return ID(fmt.Sprintf("%s%04x", prefix, suffix))
}

// ParseID checks the form of an ID.
func ParseID(text string) (ID, error) {
	if id := ID(text); idPattern.MatchString(text) && !id.Time().IsZero() {
		return id, nil
	}
	return "", fmt.Errorf("%q is not a backup ID such as 20261221T090000Z-3f9a; `redoubt list` shows them", text)
}

// Time is the time in the ID.
func (id ID) Time() time.Time {
	stamp, _, _ := strings.Cut(string(id), "-")
	at, _ := time.Parse(StampLayout, stamp)
	return at
}

// ValidName reports whether a data set's name is safe in paths and commands.
func ValidName(name string) bool { return namePattern.MatchString(name) }

// Ref locates one copy of a backup inside a place.
type Ref struct {
	Name string
	Tier retention.Tier
	ID   ID
}

// Key is the path of the copy's file with that ending.
func (r Ref) Key(ending string) string {
	return path.Join(r.Name, string(r.Tier), r.Name+"-"+string(r.ID)+ending)
}

// The endings of a backup's files, beside those of its data.
const (
	ManifestEnding = ".json"
	PinEnding      = ".pin"
	SumEnding      = ".sha1"
)

var dataEnding = regexp.MustCompile(`^(\.shard\d{1,5})?\.(rdb|aof)(\.gpg)?$`)

// parseKey is the reverse of Ref.Key. It returns false for every file that is not ours.
func parseKey(name, key string) (ref Ref, ending string, ok bool) {
	for _, tier := range append(retention.Tiers(), Journal) {
		rest, inTier := strings.CutPrefix(key, name+"/"+string(tier)+"/"+name+"-")
		id, _, hasEnding := strings.Cut(rest, ".")
		if !inTier || !hasEnding {
			continue
		}
		ref = Ref{Name: name, Tier: tier, ID: ID(id)}
		ending = rest[len(id):]
		return ref, ending, ref.hasValidID() && isKnownEnding(ending)
	}
	return Ref{}, "", false
}

// hasValidID reports whether the ID has the form that the tier needs: a segment's
// ID in the journal, and a backup's ID elsewhere.
func (r Ref) hasValidID() bool {
	if r.Tier == Journal {
		_, ok := r.ID.Span()
		return ok
	}
	_, err := ParseID(string(r.ID))
	return err == nil
}

// isKnownEnding accepts a manifest, a pin, a data file and a data file's checksum.
func isKnownEnding(ending string) bool {
	if ending == ManifestEnding || ending == PinEnding {
		return true
	}
	return dataEnding.MatchString(strings.TrimSuffix(ending, SumEnding))
}

// IsBulk reports whether key is a snapshot's data, as opposed to the small
// or short-lived files that must stay readable at once.
func IsBulk(key string) bool {
	name, _, _ := strings.Cut(key, "/")
	ref, ending, ok := parseKey(name, key)
	isSnapshotFile := ok && ref.Tier != Journal
	return isSnapshotFile && dataEnding.MatchString(ending)
}

var dataFile = regexp.MustCompile(`-\d{8}T\d{6}Z-[0-9a-f]{4}(\.shard\d+)?\.(rdb|aof)(\.gpg)?$`)

// IsMisplaced reports whether key is named like a snapshot's data, but lies at the
// wrong depth. That happens when a place's path is wrong.
func IsMisplaced(key string) bool { return dataFile.MatchString(key) && !IsBulk(key) }
