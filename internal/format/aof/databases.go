package aof

import (
	"bytes"
	"strconv"
)

// NamedDB returns the highest database that a MOVE, COPY or SWAPDB names. Those commands reach
// a database without selecting it. For any other item it returns 0.
func (it *Item) NamedDB() int {
	switch {
	case it.Is("MOVE"):
		return it.dbAt(2)
	case it.Is("SWAPDB"):
		return max(it.dbAt(1), it.dbAt(2))
	case it.Is("COPY"):
		const firstOption = 3
		return it.dbAt(it.after("DB", firstOption))
	}
	return 0
}

func (it *Item) dbAt(index int) int {
	db, err := strconv.ParseUint(it.arg(index), 10, 31)
	if err != nil {
		return 0
	}
	return int(db)
}

// arg returns an argument, or nothing if it is absent or was not kept.
func (it *Item) arg(index int) string {
	if index >= len(it.Args) {
		return ""
	}
	return string(it.Args[index])
}

// after returns the index that follows an option, which is looked for from the index first on.
// Without that option, the index lies beyond the arguments.
func (it *Item) after(option string, first int) int {
	for i := first; i < len(it.Args); i++ {
		if bytes.EqualFold(it.Args[i], []byte(option)) {
			return i + 1
		}
	}
	return len(it.Args)
}
