package catalog

import (
	"cmp"
	"slices"

	"redoubt/transport"
)

// Entry holds the files of one copy, by their endings.
type Entry struct {
	Ref
	Files map[string]transport.Object
}

// Has reports whether the copy has a file with that ending.
func (e Entry) Has(ending string) bool {
	_, ok := e.Files[ending]
	return ok
}

// Data describes the copy's data files as one object. It returns false if there is no data.
func (e Entry) Data() (all transport.Object, ok bool) {
	for ending, file := range e.Files {
		if dataEnding.MatchString(ending) {
			all.Size += file.Size
			all.ModTime = file.ModTime
			all.Archived = all.Archived || file.Archived
		}
	}
	return all, all.Size > 0
}

// Listing is what a place holds under one name. Files that are not ours are
// left out, and so can never be pruned.
type Listing struct {
	// Entries have a manifest. They are sorted newest first, then finest tier first.
	Entries []Entry
	// Segments are the entries of the journal, sorted in the same way.
	Segments []Entry
	// Leftovers have no manifest, and so are not backups. They are sorted in the same way.
	Leftovers []Entry
}

// Read sorts a place's objects into backups, segments and leftovers.
func Read(name string, objects []transport.Object) Listing {
	var l Listing
	for ref, files := range groupByCopy(name, objects) {
		entry := Entry{Ref: ref, Files: files}
		if entry.Has(ManifestEnding) {
			list := l.listOf(ref.ID)
			*list = append(*list, entry)
		} else {
			l.Leftovers = append(l.Leftovers, entry)
		}
	}
	slices.SortFunc(l.Leftovers, newestFirst)
	slices.SortFunc(l.Entries, newestFirst)
	slices.SortFunc(l.Segments, newestFirst)
	return l
}

// groupByCopy returns the files of each copy, by their endings. It leaves out files that are not ours.
func groupByCopy(name string, objects []transport.Object) map[Ref]map[string]transport.Object {
	copies := map[Ref]map[string]transport.Object{}
	for _, object := range objects {
		ref, ending, ok := parseKey(name, object.Key)
		if !ok {
			continue
		}
		if copies[ref] == nil {
			copies[ref] = map[string]transport.Object{}
		}
		copies[ref][ending] = object
	}
	return copies
}

func newestFirst(a, b Entry) int {
	return cmp.Or(cmp.Compare(b.ID, a.ID), cmp.Compare(a.Tier.Period(), b.Tier.Period()))
}

// backupIDLength is the length of a backup's ID. A segment's ID is longer.
const backupIDLength = len(StampLayout + "-3f9a")

// listOf returns the list in which an ID belongs: Segments or Entries.
func (l *Listing) listOf(id ID) *[]Entry {
	if len(id) > backupIDLength {
		return &l.Segments
	}
	return &l.Entries
}

// With returns a listing that also has e. The original listing is not changed.
func (l Listing) With(e Entry) Listing {
	l = l.Without(e.Ref)
	l.Leftovers = slices.DeleteFunc(slices.Clone(l.Leftovers), func(old Entry) bool { return old.Ref == e.Ref })
	list := l.listOf(e.ID)
	i, _ := slices.BinarySearchFunc(*list, e, newestFirst)
	*list = slices.Concat((*list)[:i], []Entry{e}, (*list)[i:])
	return l
}

// Without returns a listing that lacks one copy. The original listing is not changed.
func (l Listing) Without(ref Ref) Listing {
	list := l.listOf(ref.ID)
	if i, found := slices.BinarySearchFunc(*list, Entry{Ref: ref}, newestFirst); found {
		*list = slices.Concat((*list)[:i], (*list)[i+1:])
	}
	return l
}

// Find returns the copies of one backup or segment.
func (l Listing) Find(id ID) []Entry { return findIn(*l.listOf(id), id) }

// FindWithLeftovers also returns the copies that have no manifest.
func (l Listing) FindWithLeftovers(id ID) []Entry {
	return slices.Concat(l.Find(id), findIn(l.Leftovers, id))
}

func findIn(list []Entry, id ID) []Entry {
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
