package restore

import (
	"errors"
	"slices"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// This file makes Surveys by hand. Times are minutes after 09:00, and the survey is made at 10:00.

var (
	errUnreachable = errors.New("far: connection refused")
	errUnreadable  = errors.New("the manifest is not JSON")
)

func minute(n int) time.Time { return time.Date(2026, 12, 21, 9, n, 0, 0, time.UTC) }

func idAt(n int) catalog.ID { return catalog.ID(minute(n).Format(catalog.StampLayout) + "-0000") }

// offsetAt lets the stream grow by a hundred bytes a minute.
func offsetAt(n int) int64 { return int64(n) * 100 }

func dumpAt(n int, keys int64) *catalog.Manifest {
	position := &catalog.Position{ID: "primary", Offset: offsetAt(n)}
	return &catalog.Manifest{ID: idAt(n), Kind: catalog.KindRDB, DataTime: minute(n), Keys: &keys, Position: position}
}

// setAt is a cluster's set, in which each shard has 8192 slots. So a whole set has two shards.
func setAt(n int, keysOfShards ...int64) *catalog.Manifest {
	set := &catalog.Manifest{ID: idAt(n), Kind: catalog.KindCluster}
	for i, keys := range keysOfShards {
		shard := dumpAt(n, keys)
		shard.Shard = i + 1
		shard.Slots = [][2]int{{i * 8192, i*8192 + 8191}}
		set.Shards = append(set.Shards, shard)
	}
	set.SumShards()
	return set
}

// writes is a segment of the line that began at the minute line. Its first write comes a
// second after from.
func writes(line, from, to int, flushes ...int) *catalog.Manifest {
	span := catalog.Span{Line: idAt(line), Start: offsetAt(from), End: offsetAt(to)}
	summary := &segment.Summary{
		First:     minute(from).Add(time.Second),
		Last:      minute(to),
		Writes:    int64(to - from),
		Histories: []segment.History{{ID: "primary", Start: span.Start, End: span.End}},
	}
	for _, n := range flushes {
		flush := segment.Flush{Time: minute(n), Command: "FLUSHALL", Offset: offsetAt(n), Writes: int64(n - from)}
		summary.Flushes = append(summary.Flushes, flush)
	}
	return &catalog.Manifest{ID: span.ID(), Segment: summary}
}

// surveyOf takes backups, oldest first, and segments.
func surveyOf(manifests ...*catalog.Manifest) Survey {
	past := &history.Timeline{Manifests: map[catalog.ID]*catalog.Manifest{}}
	var segments, backups []*catalog.Manifest
	for _, m := range manifests {
		if m.Segment != nil {
			segments = append(segments, m)
			continue
		}
		backups = append(backups, m)
		past.Backups = append(past.Backups, m.ID)
		past.Manifests[m.ID] = m
	}
	slices.Reverse(past.Backups)
	past.HasSegments = len(segments) > 0
	past.Journal = history.Link(segments, backups)
	return Survey{Name: "db", Now: minute(60), Past: past}
}

func withUnreachablePlace(s Survey) Survey {
	s.Unreachable = errUnreachable
	return s
}

// withUnreadableNewest lists one more backup, whose manifest cannot be read.
func withUnreadableNewest(s Survey, id catalog.ID) Survey {
	s.Past.Backups = slices.Insert(s.Past.Backups, 0, id)
	s.Unreadable = map[catalog.ID]error{id: errUnreadable}
	return s
}
