package follow

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

var lastWrite = time.Date(2031, 3, 3, 10, 0, 0, 0, time.UTC)

// journalOf has 1000 bytes of writes, and a snapshot of 400 bytes at each offset.
func journalOf(offsets ...int64) history.Journal {
	sum := catalog.Sum{Size: 1000}
	summary := &segment.Summary{Last: lastWrite, Histories: []segment.History{{ID: "one", End: 1000}}}
	segments := []*catalog.Manifest{{ID: segmentID(0, 1000), Plain: sum, Stored: sum, Segment: summary}}
	var backups []*catalog.Manifest
	for _, offset := range offsets {
		position := &catalog.Position{ID: "one", Offset: offset}
		backups = append(backups, &catalog.Manifest{ID: line, Kind: catalog.KindRDB, Plain: catalog.Sum{Size: 400}, Position: position})
	}
	return history.Link(segments, backups)
}

func TestWhyNewBase(t *testing.T) {
	for name, c := range map[string]struct {
		journal       history.Journal
		percentage    int
		minSize, used int64
		backupAhead   time.Duration
		want          string
	}{
		"no journal":                     {used: 9000},
		"no base":                        {journal: journalOf(), want: "no snapshot"},
		"a backup ahead of the segments": {journal: journalOf(), backupAhead: time.Second},
		"grown by the percentage":        {journal: journalOf(0), percentage: 250, want: "outgrown"},
		"grown by less":                  {journal: journalOf(0), percentage: 251},
		"below the minimum size":         {journal: journalOf(0), percentage: 100, minSize: 1001},
		"no percentage":                  {journal: journalOf(0)},
		"only the latest base counts":    {journal: journalOf(0, 1000), percentage: 100},
		"at three quarters of the limit": {journal: journalOf(0), used: 3000},
		"near the limit":                 {journal: journalOf(0), used: 3001, want: "near its limit"},
		"near the limit with a new base": {journal: journalOf(1000), used: 3001},
	} {
		limits := Limits{Size: 4000, RewritePercentage: c.percentage, RewriteMinSize: c.minSize}
		got := limits.whyNewBase(c.journal, lastWrite.Add(c.backupAhead), c.used)
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestASegmentSealedWhileTheJournalIsReadIsNotDropped(t *testing.T) {
	var meanwhile func()
	store, o := localJournal(t, func() { meanwhile() })
	limiter := newLimiter(store, &targets{}, o, func(string) {})
	first := sealWrite(t, store, 1000)
	var second catalog.ID
	meanwhile = sync.OnceFunc(func() { second = sealWrite(t, store, 1000+int64(len(setCommand))) })

	limiter.enforce(t.Context(), store.newView())
	if got, want := store.place.WholeSegments(), []catalog.ID{second, first}; !slices.Equal(got, want) {
		t.Errorf("the journal holds %v, want %v", got, want)
	}
}
