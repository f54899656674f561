package repo

import (
	"context"
	"io"
	"io/fs"
	"log/slog"
	"path"
	"slices"
	"sort"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
	"redoubt/retention"
	"redoubt/transport"
)

const (
	day           = 24 * time.Hour
	segmentEvery  = time.Hour
	segmentsADay  = int(day / segmentEvery)
	segmentLength = 1000
	keepJournal   = 2 * day
)

var segmentEndings = []string{".aof", ".aof.sha1", ".json"}

// oldPlace makes up a place that has taken a daily backup and a steady journal until now.
type oldPlace struct {
	transport.Store
	days int
	// firstBackup is the day before which the backups have been removed.
	firstBackup int
	// storedAt gives a file's time from that of its writes.
	storedAt  func(time.Time) time.Time
	isBucket  bool
	filesSent atomic.Int64
}

func (o *oldPlace) start() time.Time { return now.Add(-time.Duration(o.days) * day) }

func (o *oldPlace) timeAt(offset int64) time.Time {
	return o.start().Add(time.Duration(offset/segmentLength) * segmentEvery)
}

func (o *oldPlace) backupID(day int) catalog.ID {
	return catalog.ID(o.start().AddDate(0, 0, day).Format(catalog.StampLayout) + "-0001")
}

func (o *oldPlace) segmentFile(i int) transport.Object {
	start := int64(i/3) * segmentLength
	span := catalog.Span{Line: o.backupID(0), Start: start, End: start + segmentLength}
	key := catalog.Ref{Name: "redis", Tier: catalog.Journal, ID: span.ID()}.Key(segmentEndings[i%3])
	// Each file comes a little after the one before it.
	written := o.timeAt(span.End).Add(time.Duration(i%3-1) * time.Second)
	return transport.Object{Key: key, Size: 1, ModTime: o.storedAt(written)}
}

func (o *oldPlace) Walk(_ context.Context, dir, after string, visit func(transport.Object) error) error {
	lists := func(tier string) bool { return dir == "redis" || dir == "redis/"+tier }
	for day := o.firstBackup; day < o.days && lists("daily"); day++ {
		for _, ending := range []string{".json", ".rdb"} {
			key := catalog.Ref{Name: "redis", Tier: retention.Daily, ID: o.backupID(day)}.Key(ending)
			if err := visit(transport.Object{Key: key, Size: 1}); err != nil {
				return err
			}
		}
	}
	count := o.days * segmentsADay * 3
	first := sort.Search(count, func(i int) bool { return o.segmentFile(i).Key > after })
	for i := first; i < count && lists("journal"); i++ {
		o.filesSent.Add(1)
		file := o.segmentFile(i)
		if !o.isBucket {
			file = o.segmentFile(count - 1 - i)
		}
		if err := visit(file); err != nil {
			return err
		}
	}
	return nil
}

func (o *oldPlace) Get(_ context.Context, key string, w io.Writer) error {
	name, isManifest := strings.CutSuffix(path.Base(key), catalog.ManifestEnding)
	if !isManifest {
		return fs.ErrNotExist
	}
	sum := catalog.SumOf(transport.Digest{Size: 1})
	m := catalog.Manifest{Format: 1, Name: "redis", ID: catalog.ID(strings.TrimPrefix(name, "redis-")), Stored: sum, Plain: sum}
	if span, isSegment := m.ID.Span(); isSegment {
		m.Kind = catalog.KindAOF
		histories := []segment.History{{ID: "stream", Start: span.Start, End: span.End}}
		m.Segment = &segment.Summary{First: o.timeAt(span.Start), Last: o.timeAt(span.End).Add(-time.Second), Histories: histories}
	} else {
		m.Kind = catalog.KindRDB
		m.DataTime = m.ID.Time()
		m.Position = &catalog.Position{ID: "stream", Offset: int64(m.DataTime.Sub(o.start())/segmentEvery) * segmentLength}
	}
	raw, err := catalog.Encode(&m)
	if err != nil {
		return err
	}
	_, err = w.Write(raw)
	return err
}

func (o *oldPlace) Close() error { return nil }

func newOldPlace(days int, isBucket bool) *oldPlace {
	return &oldPlace{days: days, isBucket: isBucket, storedAt: func(at time.Time) time.Time { return at }}
}

// open shrinks the limits, as the place's segments are fewer than a busy server's.
func (o *oldPlace) open(t *testing.T, prune bool) *Repo {
	log := slog.New(slog.DiscardHandler)
	clock := func() time.Time { return now }
	options := Options{
		Name:    "redis",
		Work:    workdir.New(workdir.Options{Store: path.Join(t.TempDir(), "none"), Name: "redis", Log: log, Now: clock}),
		Log:     log,
		Now:     clock,
		Connect: func(transport.Options) (transport.Store, error) { return o, nil },
	}
	link := func() (transport.Options, error) { return transport.Options{}, nil }
	r := Open(options, Settings{Name: "far", Link: link, IsS3: o.isBucket, Prune: prune, KeepJournal: keepJournal})
	r.Only().limits = listLimits{longJournal: 200, run: 40, slow: 1000, held: 20_000}
	return r
}

// wantReach fails unless the journal leads without a hole from a snapshot before from, up to to.
func wantReach(t *testing.T, r *Repo, from, to time.Time) {
	t.Helper()
	journal, err := r.Journal(t.Context())
	rig.Must(t, err)
	reaches := func(c *history.Chain) bool {
		return len(c.Bases) > 0 && !c.Bases[0].DataTime.After(from) && !c.Last().Before(to.Add(-time.Second))
	}
	if !slices.ContainsFunc(journal, reaches) {
		t.Fatalf("no chain reaches from %s to %s", from, to)
	}
}

func TestLongJournalIsListedInFlatMemory(t *testing.T) {
	for name, c := range map[string]struct {
		place *oldPlace
		// maxSent is in files. The bucket has 216,000.
		maxSent  int64
		warnings int
	}{
		"bucket":    {newOldPlace(3000, true), 2000, 0},
		"directory": {newOldPlace(20, false), 2000, 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := c.place.open(t, false)
			rig.Must(t, r.List(t.Context()))
			if held, sent := len(r.SegmentIDs()), c.place.filesSent.Load(); held > 4*segmentsADay || sent > c.maxSent {
				t.Errorf("it holds %d segments, and read %d files", held, sent)
			}
			if backups, warnings := len(r.IDs()), r.Only().Warnings(); backups != c.place.days || len(warnings) != c.warnings {
				t.Errorf("it has %d backups, and warns %q", backups, warnings)
			}
			// What was left out must not be sent again, or pass for a hole.
			whole := catalog.Span{Line: c.place.backupID(0), End: int64(c.place.days*segmentsADay) * segmentLength}
			if !history.Covered(whole.ID(), r.Only().WholeSegments()) || len(r.Only().Listing().Leftovers) > 0 {
				t.Error("the journal does not count as whole")
			}
			if c.place.isBucket {
				return // Reading the manifests of 3,000 backups would show nothing more.
			}
			wantReach(t, r, now.Add(-keepJournal), now)
		})
	}
}

func TestAnyMomentOfALongJournalCanBeReached(t *testing.T) {
	for _, place := range []*oldPlace{newOldPlace(100, true), newOldPlace(20, false)} {
		for _, moment := range []time.Time{place.start().Add(time.Hour), now.Add(-11*day - time.Hour), now.Add(-4 * day)} {
			r := place.open(t, false)
			r.LookAt(moment)
			rig.Must(t, r.List(t.Context()))
			wantReach(t, r, moment, moment)
			wantReach(t, r, now.Add(-keepJournal), now)
			if held := len(r.SegmentIDs()); held > 8*segmentsADay {
				t.Errorf("it holds %d segments", held)
			}
		}
	}
}

func TestJournalFromBeforeEverySnapshotIsLeftOut(t *testing.T) {
	place := newOldPlace(100, true)
	place.firstBackup = 99
	r := place.open(t, false)
	rig.Must(t, r.List(t.Context()))
	wantReach(t, r, now.Add(-day), now)
	if held := len(r.SegmentIDs()); held > 4*segmentsADay {
		t.Errorf("it holds %d segments", held)
	}
}

func TestWrongFileTimesHideNoWrites(t *testing.T) {
	moment := now.Add(-7 * day)
	for name, storedAt := range map[string]func(time.Time) time.Time{
		"a slow clock":      func(at time.Time) time.Time { return at.Add(-3 * day) },
		"no times":          func(time.Time) time.Time { return time.Time{} },
		"a copy made later": func(time.Time) time.Time { return now.Add(-5 * day) },
		"a clock that was reset": func(at time.Time) time.Time {
			if at.After(now.Add(-time.Hour)) {
				return time.Unix(0, 0)
			}
			return at
		},
	} {
		t.Run(name, func(t *testing.T) {
			place := newOldPlace(11, true)
			place.storedAt = storedAt
			r := place.open(t, false)
			r.LookAt(moment)
			rig.Must(t, r.List(t.Context()))
			wantReach(t, r, moment, moment)
			wantReach(t, r, now.Add(-keepJournal), now)
		})
	}
}

func TestPlaceThatIsPrunedIsListedWhole(t *testing.T) {
	r := newOldPlace(6, true).open(t, true)
	rig.Must(t, r.List(t.Context()))
	if held := len(r.SegmentIDs()); held != 6*segmentsADay {
		t.Errorf("it holds %d segments", held)
	}
	r.Only().limits.held = 100
	expectError(t, r.List(t.Context()), "remove the old part of the journal")
}
