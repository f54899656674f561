package catalog

import (
	"cmp"
	"slices"

	"redoubt/transport"
)

// Entry is the files of one copy, by ending.
type Entry struct {
	Ref
	Files map[string]transport.Object
}

// Has reports whether the copy has a file with that ending.
func (e Entry) Has(ending string) bool {
	_, ok := e.Files[ending]
	return ok
}

// Data is the copy's data file, if it has one that is not empty.
func (e Entry) Data() (transport.Object, bool) {
	for ending, file := range e.Files {
		if dataEnding.MatchString(ending) && file.Size > 0 {
			return file, true
		}
	}
	return transport.Object{}, false
}

// Listing is what a place holds under one name. Files that are not ours are
// left out, and so can never be pruned.
type Listing struct {
	// Entries have a manifest. They are sorted newest first, then finest tier first.
	Entries []Entry
	// Leftovers have none, and so are not backups.
	Leftovers []transport.Object
}

// Read sorts a place's objects into backups and leftovers.
func Read(name string, objects []transport.Object) Listing {
	files := map[Ref]map[string]transport.Object{}
	for _, object := range objects {
		if ref, ending, ok := parseKey(name, object.Key); ok {
			if files[ref] == nil {
				files[ref] = map[string]transport.Object{}
			}
			files[ref][ending] = object
		}
	}
	var l Listing
	for ref, byEnding := range files {
		if entry := (Entry{Ref: ref, Files: byEnding}); entry.Has(ManifestEnding) {
			l.Entries = append(l.Entries, entry)
			continue
		}
		for _, object := range byEnding {
			l.Leftovers = append(l.Leftovers, object)
		}
	}
	slices.SortFunc(l.Entries, newestFirst)
	return l
}

func newestFirst(a, b Entry) int {
	return cmp.Or(cmp.Compare(b.ID, a.ID), cmp.Compare(a.Tier.Period(), b.Tier.Period()))
}

// With returns a listing that also has e. The old one stays as it was.
func (l Listing) With(e Entry) Listing {
	i, found := slices.BinarySearchFunc(l.Entries, e, newestFirst)
	after := l.Entries[i:]
	if found {
		after = after[1:]
	}
	l.Entries = slices.Concat(l.Entries[:i], []Entry{e}, after)
	return l
}

// Find returns the copies of one backup.
func (l Listing) Find(id ID) []Entry {
	start, _ := slices.BinarySearchFunc(l.Entries, id, func(e Entry, id ID) int { return cmp.Compare(id, e.ID) })
	end := start
	for end < len(l.Entries) && l.Entries[end].ID == id {
		end++
	}
	return l.Entries[start:end]
}

// IDs lists the backups, newest first.
func (l Listing) IDs() []ID {
	ids := make([]ID, len(l.Entries))
	for i, e := range l.Entries {
		ids[i] = e.ID
	}
	return slices.Compact(ids)
}

// Without returns a listing that lacks one copy. The old one stays as it was.
func (l Listing) Without(ref Ref) Listing {
	if i, found := slices.BinarySearchFunc(l.Entries, Entry{Ref: ref}, newestFirst); found {
		l.Entries = slices.Concat(l.Entries[:i], l.Entries[i+1:])
	}
	return l
}
