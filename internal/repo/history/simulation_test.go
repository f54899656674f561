package history_test

import (
	"fmt"
	"slices"
	"time"

	"pgregory.net/rapid"

	"redoubt/internal/format/segment"
	"redoubt/internal/repo/catalog"
)

// This file simulates a server and its follower. It never calls the package under test.

var epoch = time.Date(2026, 12, 21, 9, 0, 0, 0, time.UTC)

const mostKeys = 100

// scenario says what may happen in a simulation, beside writes, snapshots, merges and failovers.
type scenario struct {
	flushes, gaps, lostSegments bool
	// crossedMerges lets two merged segments share only some of their parts.
	crossedMerges bool
	// aofBackups adds backups that record no position.
	aofBackups bool
	fewestKeys int64
}

var anything = scenario{flushes: true, gaps: true, lostSegments: true, crossedMerges: true, aofBackups: true}

// simulation is the state of the server and the follower while they make a past.
type simulation struct {
	*past
	scenario
	t *rapid.T

	line          catalog.ID
	replicationID string
	offset, keys  int64
	names         int
	// unsealed is the index of the first command that no segment holds yet.
	unsealed int
	// sealed has the line's segments, without those that a merge has replaced.
	sealed []part
}

// part is a segment, as a range of indexes into the commands.
type part struct{ from, to, level int }

func simulate(t *rapid.T, allowed scenario) *past {
	s := &simulation{past: &past{now: epoch}, scenario: allowed, t: t, keys: mostKeys}
	s.restartServer()
	s.startLine()
	steps := map[string]func(){
		"write": s.write, "wait": s.wait, "seal": s.seal, "snapshot": s.takeSnapshot, "merge": s.merge,
		"failover": s.failOver, "flush": s.flush, "gap": s.breakOff, "aof": s.takeAOF,
	}
	// The commoner steps are listed more than once.
	names := []string{"write", "seal", "wait", "snapshot", "flush", "write", "merge", "seal", "flush", "failover", "gap", "aof"}
	for _, name := range rapid.SliceOfN(rapid.SampledFrom(names), 20, 80).Draw(t, "steps") {
		steps[name]()
	}
	s.seal()
	s.wait()
	return s.past
}

func (s *simulation) newName() string {
	s.names++
	return fmt.Sprintf("%04x", s.names)
}

func (s *simulation) newID() catalog.ID {
	return catalog.ID(s.now.Format(catalog.StampLayout) + "-" + s.newName())
}

func (s *simulation) drawKeys() int64 {
	return rapid.Int64Range(s.fewestKeys, mostKeys).Draw(s.t, "keys")
}

func (s *simulation) wait() {
	seconds := rapid.IntRange(1, 3).Draw(s.t, "seconds")
	s.now = s.now.Add(time.Duration(seconds) * time.Second)
}

func (s *simulation) write() {
	s.keys = s.drawKeys()
	s.receive(command{}, s.replicationID)
}

func (s *simulation) flush() {
	if s.flushes {
		s.keys = 0
		s.receive(command{isFlush: true}, s.replicationID)
	}
}

func (s *simulation) receive(c command, replicationID string) {
	if rapid.Bool().Draw(s.t, "in a later second") {
		s.wait()
	}
	length := rapid.Int64Range(1, 3).Draw(s.t, "length")
	c.Span = catalog.Span{Line: s.line, Start: s.offset, End: s.offset + length}
	c.at = s.now
	c.idBefore = s.replicationID
	c.idAfter = replicationID
	s.commands = append(s.commands, c)
	s.offset = c.End
	s.replicationID = replicationID
}

// failOver also leaves a dump of the old primary, with a write that the new primary never got.
func (s *simulation) failOver() {
	position := &catalog.Position{ID: s.replicationID, Offset: s.offset + 1}
	s.strays = append(s.strays, &catalog.Manifest{ID: s.newID(), Kind: catalog.KindRDB, DataTime: s.now, Position: position})
	s.receive(command{}, s.newName())
}

func (s *simulation) backUp(kind catalog.Kind) *catalog.Manifest {
	m := &catalog.Manifest{ID: s.newID(), Kind: kind, DataTime: s.now, Keys: new(s.keys)}
	if kind == catalog.KindRDB {
		m.Position = &catalog.Position{ID: s.replicationID, Offset: s.offset}
	}
	s.snapshots = append(s.snapshots, snapshot{m, point{s.line, s.offset}})
	return m
}

func (s *simulation) takeSnapshot() { s.backUp(catalog.KindRDB) }

// takeAOF lets the second pass, since only its time says which writes such a backup holds.
func (s *simulation) takeAOF() {
	if s.aofBackups {
		s.backUp(catalog.KindAOF)
		s.wait()
	}
}

func (s *simulation) restartServer() {
	s.replicationID = s.newName()
	s.offset = rapid.Int64Range(0, 20).Draw(s.t, "offset")
}

func (s *simulation) startLine() *catalog.Manifest {
	s.line = s.newID()
	s.sealed = nil
	return s.backUp(catalog.KindRDB)
}

// breakOff makes a gap. Either the server restarts, or it runs further ahead than its backlog holds.
func (s *simulation) breakOff() {
	if !s.gaps {
		return
	}
	s.seal()
	since, hadKeys := s.now, s.keys
	s.wait()
	s.keys = s.drawKeys()
	if rapid.Bool().Draw(s.t, "restart") {
		s.restartServer()
	} else {
		s.offset += rapid.Int64Range(1, 5).Draw(s.t, "missed")
	}
	m := s.startLine()
	m.GapSince = since
	m.GapKeys = hadKeys
}

func (s *simulation) seal() {
	p := part{from: s.unsealed, to: len(s.commands)}
	if p.from == p.to {
		return
	}
	s.unsealed = p.to
	if s.lostSegments && rapid.IntRange(0, 3).Draw(s.t, "fate") == 3 {
		for i := p.from; i < p.to; i++ {
			s.commands[i].isLost = true
		}
		s.sealed = nil // No merge crosses a hole.
		return
	}
	s.sealed = append(s.sealed, p)
	s.parts = append(s.parts, s.describe(p))
}

// merge joins some adjoining segments. Their parts stay stored.
func (s *simulation) merge() {
	s.seal()
	if len(s.sealed) < 2 {
		return
	}
	first := rapid.IntRange(0, len(s.sealed)-2).Draw(s.t, "first part")
	last := rapid.IntRange(first+1, len(s.sealed)-1).Draw(s.t, "last part")
	merged := part{from: s.sealed[first].from, to: s.sealed[last].to, level: s.sealed[first].level + 1}
	s.merged = append(s.merged, s.describe(merged))
	if !s.crossedMerges {
		s.sealed = slices.Replace(s.sealed, first, last+1, merged)
	}
}

// describe writes a segment's manifest, as docs/format.md defines it.
func (s *simulation) describe(p part) *catalog.Manifest {
	commands := s.commands[p.from:p.to]
	first := commands[0]
	summary := &segment.Summary{First: first.at, Last: commands[len(commands)-1].at, Level: p.level}
	summary.Histories = []segment.History{{ID: first.idBefore, Start: first.Start, End: first.Start}}
	for i, c := range commands {
		if c.idAfter != c.idBefore {
			summary.Histories = append(summary.Histories, segment.History{ID: c.idAfter, Start: c.Start})
		}
		summary.Histories[len(summary.Histories)-1].End = c.End
		if stretch(commands).startsFlushes(i) {
			flush := segment.Flush{Time: c.at, Command: "FLUSHALL", Offset: c.Start, Writes: summary.Writes}
			summary.Flushes = append(summary.Flushes, flush)
		}
		if !c.isFlush {
			summary.Writes++
		}
	}
	return &catalog.Manifest{ID: stretch(commands).span().ID(), Segment: summary}
}
