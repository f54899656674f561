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

// Data sums up the copy's data files. It fails if there is no data.
func (e Entry) Data() (all transport.Object, ok bool) {
	for ending, file := range e.Files {
		if dataEnding.MatchString(ending) {
			all.Size, all.ModTime, all.Archived = all.Size+file.Size, file.ModTime, all.Archived || file.Archived
		}
	}
	return all, all.Size > 0
}

// Listing is what a place holds under one name. Files that are not ours are
// left out, and so can never be pruned.
type Listing struct {
	// Entries have a manifest. They are sorted newest first, then finest tier first.
	Entries []Entry
	// Segments are the entries of the journal, sorted likewise.
	Segments []Entry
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
			list := l.listOf(ref.ID)
			*list = append(*list, entry)
			continue
		}
		for _, object := range byEnding {
			l.Leftovers = append(l.Leftovers, object)
		}
	}
	slices.SortFunc(l.Entries, newestFirst)
	slices.SortFunc(l.Segments, newestFirst)
	return l
}

func newestFirst(a, b Entry) int {
	return cmp.Or(cmp.Compare(b.ID, a.ID), cmp.Compare(a.Tier.Period(), b.Tier.Period()))
}

// listOf tells a segment's ID from a backup's by its length.
func (l *Listing) listOf(id ID) *[]Entry {
	if len(id) > len(StampLayout+"-3f9a") {
		return &l.Segments
	}
	return &l.Entries
}

// With returns a listing that also has e. The old one stays as it was.
func (l Listing) With(e Entry) Listing {
	l = l.Without(e.Ref)
	list := l.listOf(e.ID)
	i, _ := slices.BinarySearchFunc(*list, e, newestFirst)
	*list = slices.Concat((*list)[:i], []Entry{e}, (*list)[i:])
	return l
}

// Without returns a listing that lacks one copy. The old one stays as it was.
func (l Listing) Without(ref Ref) Listing {
	list := l.listOf(ref.ID)
	if i, found := slices.BinarySearchFunc(*list, Entry{Ref: ref}, newestFirst); found {
		*list = slices.Concat((*list)[:i], (*list)[i+1:])
	}
	return l
}

// Find returns the copies of one backup or segment.
func (l Listing) Find(id ID) []Entry {
	list := *l.listOf(id)
	start, _ := slices.BinarySearchFunc(list, id, func(e Entry, id ID) int { return cmp.Compare(id, e.ID) })
	end := start
	for end < len(list) && list[end].ID == id {
		end++
	}
	return list[start:end]
}

// IDs lists the backups, newest first.
func (l Listing) IDs() []ID { return idsOf(l.Entries) }

// SegmentIDs lists the journal's segments, newest first.
func (l Listing) SegmentIDs() []ID { return idsOf(l.Segments) }

func idsOf(entries []Entry) []ID {
	ids := make([]ID, len(entries))
	for i, e := range entries {
		ids[i] = e.ID
	}
	return slices.Compact(ids)
}
