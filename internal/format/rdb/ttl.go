package rdb

import "time"

// TTLMode says what becomes of expiries.
type TTLMode string

const (
	TTLKeep  TTLMode = "keep"
	TTLShift TTLMode = "shift"
	TTLDrop  TTLMode = "drop"
)

// TTL is a change to every expiry. The zero value keeps them.
type TTL struct {
	Mode TTLMode
	By   time.Duration // how much later TTLShift makes them
	// AsOf is the moment that the data stands for, if known. TTLDrop leaves out the keys and
	// fields that had expired by then, which it would otherwise bring back for ever.
	AsOf time.Time
}

// leavesOut reports whether a key or field with this expiry is left out.
func (t TTL) leavesOut(ms int64) bool {
	return t.Mode == TTLDrop && !t.AsOf.IsZero() && ms < t.AsOf.UnixMilli()
}

func (t TTL) changes() bool { return t.Mode == TTLShift || t.Mode == TTLDrop }

// moved returns an expiry's new time. A shift goes no further up than latest. It goes
// no further down than 1, because 0 and -1 stand for never.
func (t TTL) moved(ms, latest int64) int64 {
	if t.Mode != TTLShift || ms >= latest {
		return ms
	}
	room := latest - max(ms, 0)
	shift := min(t.By.Milliseconds(), room)
	return max(1, ms+shift)
}
