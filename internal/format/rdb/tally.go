package rdb

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// tally counts what a walk finds.
type tally struct {
	nowMS     int64
	index     int       // the selected database
	current   *database // its counts, once a key has asked for them
	databases map[int]*database
	modules   map[moduleName]bool
	functions int

	keep    int       // how many of the largest keys to report
	largest []KeySize // candidates, at most twice that many
	floor   int64     // a size that keep candidates have reached
}

type database struct {
	Database
	types []typeCount // so few that a search beats a map
}

type typeCount struct {
	typ  Type
	keys int64
}

func newTally(o Options) tally {
	t := tally{nowMS: math.MinInt64, databases: map[int]*database{}, modules: map[moduleName]bool{}, keep: o.Largest}
	if !o.Now.IsZero() {
		t.nowMS = o.Now.UnixMilli()
	}
	return t
}

func (t *tally) selectDatabase(index int) { t.index, t.current = index, t.databases[index] }

// add counts a key, and reports whether there was room for its database.
func (t *tally) add(k *key) bool {
	if t.current == nil {
		if len(t.databases) == maxDatabases {
			return false
		}
		t.current = &database{Database: Database{Index: t.index}}
		t.databases[t.index] = t.current
	}
	db := t.current
	db.Keys++
	if k.expires {
		db.Expiring++
		if k.expiryMS <= t.nowMS {
			db.Expired++
		}
	}
	db.countType(k.typ)
	if k.size > t.floor && t.keep > 0 {
		t.largest = append(t.largest, KeySize{t.index, string(k.name), k.typ, k.size})
		if len(t.largest)/2 >= t.keep {
			t.trim()
			t.floor = t.largest[t.keep-1].Bytes
		}
	}
	return true
}

func (db *database) countType(typ Type) {
	for i := range db.types {
		if db.types[i].typ == typ {
			db.types[i].keys++
			return
		}
	}
	db.types = append(db.types, typeCount{typ, 1})
}

func (t *tally) trim() {
	slices.SortStableFunc(t.largest, func(a, b KeySize) int { return cmp.Compare(b.Bytes, a.Bytes) })
	t.largest = t.largest[:min(len(t.largest), max(t.keep, 0))]
}

// addModule reports whether there was room for the name.
func (t *tally) addModule(name moduleName) bool {
	t.modules[name] = true
	return len(t.modules) <= maxModules
}

func (t *tally) report(s *Summary) {
	for _, index := range slices.Sorted(maps.Keys(t.databases)) {
		db := t.databases[index]
		db.Types = map[Type]int64{}
		for _, c := range db.types {
			db.Types[c.typ] = c.keys
		}
		s.Databases = append(s.Databases, db.Database)
		s.Keys += db.Keys
		s.Expiring += db.Expiring
		s.Expired += db.Expired
	}
	for name := range t.modules {
		s.Modules = append(s.Modules, name.String())
	}
	slices.Sort(s.Modules)
	t.trim()
	s.Functions, s.Largest = t.functions, t.largest
}

// A moduleName is packed in six bits per letter, the first letter highest.
type moduleName struct {
	bits    uint64
	letters int
}

func (m moduleName) String() string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	name := make([]byte, m.letters)
	for i := range name {
		name[i] = alphabet[m.bits>>(6*(m.letters-1-i))&63]
	}
	return string(name)
}
