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
	current   *database // its counts; nil until it has a key
	databases map[int]*database
	modules   map[moduleName]bool
	functions int

	wanted    int       // how many of the largest keys to report
	largest   []KeySize // candidates, at most twice that many
	threshold int64     // enough candidates have this size, so a new one must be larger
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
	t := tally{
		nowMS:     math.MinInt64,
		databases: map[int]*database{},
		modules:   map[moduleName]bool{},
		wanted:    o.Largest,
	}
	if !o.Now.IsZero() {
		t.nowMS = o.Now.UnixMilli()
	}
	return t
}

func (t *tally) selectDatabase(index int) {
	t.index = index
	t.current = t.databases[index]
}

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
	if k.size > t.threshold && t.wanted > 0 {
		t.addCandidate(k)
	}
	return true
}

// addCandidate notes a key that may be among the largest.
func (t *tally) addCandidate(k *key) {
	t.largest = append(t.largest, KeySize{DB: t.index, Key: string(k.name), Type: k.typ, Bytes: k.size})
	if len(t.largest)/2 >= t.wanted {
		t.trim()
		t.threshold = t.largest[t.wanted-1].Bytes
	}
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

// trim sorts the candidates, the largest first, and drops all but the wanted number.
func (t *tally) trim() {
	slices.SortStableFunc(t.largest, func(a, b KeySize) int { return cmp.Compare(b.Bytes, a.Bytes) })
	wanted := max(t.wanted, 0)
	t.largest = t.largest[:min(len(t.largest), wanted)]
}

// report puts the counts in s.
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
	s.Largest = t.largest
	s.Functions = t.functions
}
