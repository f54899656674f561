package history_test

import (
	"slices"
	"testing"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

var watchStart = time.Date(2031, 3, 3, 9, 0, 0, 0, time.UTC)

// watched is a server that is counted once a second.
type watched struct {
	history.KeyWatch
	last segment.KeyCount
	pins []catalog.Pin
}

func newWatched() *watched {
	return &watched{KeyWatch: history.KeyWatch{Limit: 0.5}, last: segment.KeyCount{Line: "line", At: watchStart.Add(-time.Second)}}
}

// hold counts so many keys for some seconds.
func (w *watched) hold(keys int64, seconds int) {
	for range seconds {
		w.last.At = w.last.At.Add(time.Second)
		w.last.Offset += 100
		w.last.Keys = keys
		if loss := w.Count(w.last); loss != nil {
			w.pins = append(w.pins, loss.Pin(nil, time.Time{}))
		}
	}
}

func (w *watched) expire(keys int64) {
	w.last.Expiring -= keys
	w.last.Expired += keys
}

func (w *watched) flush(all, afterWrites bool) {
	flush := segment.SeenFlush{At: w.last.At, Offset: w.last.Offset + 50, All: all}
	if afterWrites {
		flush.Written = flush.Offset
	}
	w.Flushed(flush)
}

// seenLoss is a loss as the seconds from the start to the advised time, and the keys then.
type seenLoss struct {
	second, keys int64
	flush        bool
}

func TestKeyWatch(t *testing.T) {
	for _, c := range []struct {
		name string
		play func(*watched)
		want []seenLoss
	}{
		{"a flush", func(w *watched) { w.hold(500, 10); w.flush(true, false); w.hold(0, 20) }, []seenLoss{{9, 500, true}}},
		{"a FLUSHALL and a quick refill", func(w *watched) { w.hold(500, 10); w.flush(true, false); w.hold(600, 9) }, []seenLoss{{9, 500, true}}},
		{"two flushes in a row", func(w *watched) {
			w.hold(500, 10)
			w.flush(true, false)
			w.flush(true, false)
			w.hold(0, 9)
		}, []seenLoss{{9, 500, true}}},
		{"a flush of keys that were never counted", func(w *watched) { w.hold(0, 10); w.flush(false, true); w.hold(0, 1) }, []seenLoss{{9, 1, true}}},
		{"a flush of an empty server", func(w *watched) { w.hold(0, 10); w.flush(true, false); w.hold(0, 9) }, nil},
		{"a flush of a scratch database", func(w *watched) { w.hold(500, 10); w.flush(false, true); w.hold(400, 9) }, nil},
		{"a deletion", func(w *watched) { w.hold(500, 10); w.hold(200, 6) }, []seenLoss{{8, 500, false}}},
		{"a deletion of exactly the limit", func(w *watched) { w.hold(500, 10); w.hold(250, 60) }, nil},
		{"a short dip", func(w *watched) { w.hold(500, 10); w.hold(0, 4); w.hold(500, 10) }, nil},
		{"a handful of keys", func(w *watched) { w.hold(9, 10); w.hold(0, 60) }, nil},
		{"a deletion in batches that goes on", func(w *watched) {
			for keys := int64(1000); keys >= 0; keys -= 100 {
				w.hold(keys, 3)
			}
			w.hold(0, 4000)
		}, []seenLoss{{1, 1000, false}}},
		{"a deletion long after a small fall", func(w *watched) { w.hold(1000, 10); w.hold(900, 600); w.hold(0, 6) }, []seenLoss{{608, 900, false}}},
		{"two deletions far apart", func(w *watched) { w.hold(1000, 10); w.hold(600, 600); w.hold(400, 6) }, []seenLoss{{8, 1000, false}}},
		{"a fall over many hours", func(w *watched) {
			for keys := int64(1000); keys > 300; keys -= 100 {
				w.hold(keys, 3000)
			}
		}, nil},
		{"a deletion and then a flush", func(w *watched) { w.hold(500, 10); w.hold(20, 2); w.flush(true, false); w.hold(0, 9) }, []seenLoss{{8, 500, false}}},
		{"a deletion among keys that come and expire", func(w *watched) {
			w.last.Expiring = 50
			for keys := int64(1050); keys >= 100; keys -= 50 {
				w.last.Expired += 60
				w.hold(keys, 1)
			}
		}, []seenLoss{{-1, 1050, false}}},
		{"expiry", func(w *watched) { w.last.Expiring = 490; w.hold(500, 10); w.expire(490); w.hold(10, 60) }, nil},
		{"expiry, and a reset of the statistics", func(w *watched) {
			w.last.Expiring = 490
			w.hold(500, 10)
			w.expire(490)
			w.hold(10, 2)
			w.last.Expired = 0
			w.hold(10, 60)
		}, nil},
		{"a new line, which its backup judges", func(w *watched) { w.hold(500, 10); w.last.Line = "next"; w.hold(0, 60) }, nil},
		{"shrink-limit off", func(w *watched) { w.Limit = 1; w.hold(500, 10); w.flush(true, false); w.hold(0, 60) }, nil},
	} {
		w := newWatched()
		c.play(w)
		var got []seenLoss
		for _, pin := range w.pins {
			advised := pin.FullAt
			if !pin.FlushAt.IsZero() {
				advised = pin.FlushAt
			}
			got = append(got, seenLoss{advised.Unix() - watchStart.Unix(), pin.FullKeys, !pin.FlushAt.IsZero()})
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
	}
}

func TestFlushesAreJudgedOnlyOnceTheStreamHasReachedTheCount(t *testing.T) {
	w := newWatched()
	w.last.Databases = map[int]int64{0: 100}
	w.hold(100, 2)
	scratch := segment.SeenFlush{At: w.last.At, Offset: w.last.Offset + 10, DB: 9}
	harmful := segment.SeenFlush{At: w.last.At, Offset: w.last.Offset + 50}

	// The server is counted after both flushes, while the follower has read only the first.
	w.Flushed(scratch)
	w.last.Unread = 70
	w.hold(0, 1)
	w.Flushed(harmful)
	w.last.Unread = 0
	w.hold(0, 1)
	if len(w.pins) != 1 || w.pins[0].FlushOffset != harmful.Offset {
		t.Errorf("got the pins %+v, want one for the flush at %d", w.pins, harmful.Offset)
	}
}
