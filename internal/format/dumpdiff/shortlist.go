package dumpdiff

import (
	"cmp"
	"slices"
	"strings"
)

// A shortlist keeps the first differences by database and key, in whatever order they come.
type shortlist struct {
	limit      int
	candidates []Difference // at most twice the limit
}

func (s *shortlist) add(db int, name []byte, change Change) {
	if s.limit <= 0 {
		return
	}
	s.candidates = append(s.candidates, Difference{DB: db, Key: string(name), Change: change})
	if len(s.candidates)/2 >= s.limit {
		s.candidates = s.first()
	}
}

func (s *shortlist) first() []Difference {
	slices.SortFunc(s.candidates, func(a, b Difference) int {
		return cmp.Or(cmp.Compare(a.DB, b.DB), strings.Compare(a.Key, b.Key))
	})
	count := min(len(s.candidates), max(s.limit, 0))
	return s.candidates[:count]
}
