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

// NewID makes an ID for a time. So that the later of two quick backups is the
// latest, the suffix rises through the second, and past those in taken.
func NewID(at time.Time, taken []ID) ID {
	const suffixes, spread = 1 << 16, 1 << 11
	stamp, lowest := at.UTC().Format(StampLayout)+"-", at.Nanosecond()/(1e9*spread/suffixes)*spread
	for _, id := range taken {
		if suffix, ok := strings.CutPrefix(string(id), stamp); ok {
			n, _ := strconv.ParseUint(suffix, 16, 16)
			lowest = max(lowest, int(n)+1)
		}
	}
	if lowest == suffixes {
		return NewID(at.Add(time.Second), taken)
	}
	return ID(fmt.Sprintf("%s%04x", stamp, lowest+rand.IntN(min(spread, suffixes-lowest))))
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

// parseKey is the reverse of Ref.Key. It fails for every file that is not ours.
func parseKey(name, key string) (ref Ref, ending string, ok bool) {
	for _, tier := range append(retention.Tiers(), Journal) {
		rest, found := strings.CutPrefix(key, name+"/"+string(tier)+"/"+name+"-")
		text, _, dotted := strings.Cut(rest, ".")
		if !found || !dotted {
			continue
		}
		if _, ok = ID(text).Span(); tier != Journal {
			_, err := ParseID(text)
			ok = err == nil
		}
		ending = rest[len(text):]
		known := ending == ManifestEnding || ending == PinEnding || dataEnding.MatchString(strings.TrimSuffix(ending, SumEnding))
		return Ref{Name: name, Tier: tier, ID: ID(text)}, ending, ok && known
	}
	return Ref{}, "", false
}

// IsBulk reports whether key is a snapshot's data, as opposed to the small
// or short-lived files that must stay readable at once.
func IsBulk(key string) bool {
	name, _, _ := strings.Cut(key, "/")
	ref, ending, ok := parseKey(name, key)
	return ok && ref.Tier != Journal && dataEnding.MatchString(ending)
}

var dataFile = regexp.MustCompile(`-\d{8}T\d{6}Z-[0-9a-f]{4}(\.shard\d+)?\.(rdb|aof)(\.gpg)?$`)

// IsMisplaced reports whether key is a snapshot's data, but too deep or not deep
// enough, as it is when a place's path is wrong.
func IsMisplaced(key string) bool { return dataFile.MatchString(key) && !IsBulk(key) }
