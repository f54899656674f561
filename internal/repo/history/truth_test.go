package history_test

import (
	"slices"
	"time"

	"redoubt/internal/repo/catalog"
)

// This file answers questions from the simulated commands, and not from the segments' manifests.

// past is what really happened, and what was stored of it. All its lists are oldest first.
type past struct {
	commands  []command
	snapshots []snapshot
	now       time.Time

	// parts are the segments as they were sealed, and merged are those made from the parts.
	parts, merged []*catalog.Manifest
	// strays are dumps of a deposed primary. No journal may be replayed on them.
	strays []*catalog.Manifest
}

type command struct {
	catalog.Span
	at              time.Time
	isFlush, isLost bool
	// The replication IDs differ for the first command after a failover.
	idBefore, idAfter string
}

// point identifies a state of the data.
type point struct {
	line   catalog.ID
	offset int64
}

func (p point) before(other point) bool {
	if p.line != other.line {
		return p.line < other.line
	}
	return p.offset < other.offset
}

type snapshot struct {
	*catalog.Manifest
	data point
}

// stretch is a run of commands that follow each other in one line.
type stretch []command

func (s stretch) last() command { return s[len(s)-1] }

func (s stretch) span() catalog.Span {
	return catalog.Span{Line: s[0].Line, Start: s[0].Start, End: s.last().End}
}

// startsFlushes reports whether a command is a flush that does not follow another flush.
func (s stretch) startsFlushes(i int) bool {
	followsFlush := i > 0 && s[i-1].isFlush
	return s[i].isFlush && !followsFlush
}

// stretches lists the longest runs of commands that were not lost.
func (p *past) stretches() (all []stretch) {
	for i, c := range p.commands {
		if c.isLost {
			continue
		}
		startsAnew := i == 0 || p.commands[i-1].isLost || p.commands[i-1].Line != c.Line
		if startsAnew {
			all = append(all, nil)
		}
		all[len(all)-1] = append(all[len(all)-1], c)
	}
	return all
}

// basesOf lists the dumps that were taken within a span, or at one of its ends.
func (p *past) basesOf(span catalog.Span) (bases []*catalog.Manifest) {
	for _, s := range p.snapshots {
		moment := catalog.Span{Line: s.data.line, Start: s.data.offset, End: s.data.offset}
		if s.Kind == catalog.KindRDB && span.Contains(moment) {
			bases = append(bases, s.Manifest)
		}
	}
	return bases
}

// dataOf is the data that a backup holds.
func (p *past) dataOf(m *catalog.Manifest) point {
	i := slices.IndexFunc(p.snapshots, func(s snapshot) bool { return s.Manifest == m })
	return p.snapshots[i].data
}

// dataAt is the data that the server had at the end of a second, outside a gap.
func (p *past) dataAt(at time.Time) point {
	var data point
	for _, s := range p.snapshots {
		if !s.DataTime.After(at) {
			data = s.data
		}
	}
	for _, c := range p.commands {
		if c.Line == data.line && !c.at.After(at) {
			data.offset = c.End
		}
	}
	return data
}

// replay applies each next command, until one was lost or is refused.
func (p *past) replay(data point, accepts func(command) bool) point {
	for _, c := range p.commands {
		isNext := data == point{c.Line, c.Start}
		if isNext && !c.isLost && accepts(c) {
			data.offset = c.End
		}
	}
	return data
}

// bestAt tries every backup, to find the latest data up to a second that can be restored.
func (p *past) bestAt(at time.Time) (best point) {
	for _, s := range p.snapshots {
		if s.DataTime.After(at) {
			break
		}
		data := s.data
		if s.Kind == catalog.KindRDB {
			data = p.replay(data, func(c command) bool { return !c.at.After(at) })
		}
		if best.before(data) {
			best = data
		}
	}
	return best
}

// lastFlush finds the last stored flush up to a second, or the first of several in a row.
// It also gives the span of the flush's stretch.
func (p *past) lastFlush(at time.Time) (flush *command, within catalog.Span) {
	for _, s := range p.stretches() {
		for i, c := range s {
			if s.startsFlushes(i) && !c.at.After(at) {
				flush = &c
				within = s.span()
			}
		}
	}
	return flush, within
}

func (p *past) segments() []*catalog.Manifest { return slices.Concat(p.parts, p.merged) }

func (p *past) backups() (all []*catalog.Manifest) {
	for _, s := range p.snapshots {
		all = append(all, s.Manifest)
	}
	return all
}

// seconds lists every second from one time to another, with both ends.
func seconds(from, to time.Time) (all []time.Time) {
	for at := from; !at.After(to); at = at.Add(time.Second) {
		all = append(all, at)
	}
	return all
}
