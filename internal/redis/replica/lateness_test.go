package replica

import (
	"testing"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/rig"
)

func second(n int64) time.Time { return time.Unix(1_700_000_000+n, 0) }

func TestOnlyWritesThatWaitedAreLate(t *testing.T) {
	l := lateness{notBefore: second(0), backlogEnd: 100}
	l.add([]sighting{{second(10), 100}, {second(60), 100}, {second(61), 200}, {second(70), 200}})
	for _, write := range []struct {
		what    string
		offset  int64
		arrives time.Time
		want    time.Time
	}{
		{"from the backlog", 50, second(1), second(0)},
		{"after a long idle time", 100, second(61), time.Time{}},
		{"held up on its way", 150, second(69), second(60)},
		{"once the stream has caught up", 200, second(71), time.Time{}},
	} {
		if got := l.since(write.offset, write.arrives); !got.Equal(write.want) {
			t.Errorf("a write %s is late since %v, want %v", write.what, got, write.want)
		}
	}
}

func TestLinkThatBreaksWhileCatchingUpKeepsTheStartOfItsLatePeriod(t *testing.T) {
	j, err := openJournal(t.TempDir(), Never)
	rig.Must(t, err)
	j.line = "20261221T090000Z-3f9a"
	j.history = "one"
	rig.Must(t, j.startFile(second(0)))
	j.annotate(0, second(100), second(5))
	j.put(aof.Command("SET", "late", "1"))
	rig.Must(t, j.startFile(second(100)))
	rig.Must(t, j.close())

	reopened, err := openJournal(j.dir, Never)
	rig.Must(t, err)
	defer reopened.close()
	if got := reopened.completeUntil(); !got.Equal(second(5)) {
		t.Errorf("the journal claims to be complete until %v", got)
	}
}
