package load

import (
	"strconv"

	"redoubt/internal/format/rdb"
)

// A streamBuilder turns the elements of a stream into commands.
//
// XCLAIM passes over an ID that has no entry, but an entry can be pending long after it was deleted or
// trimmed. So the groups are built first, against placeholder entries, and the real entries follow.
// Unlike XDEL, trimming a placeholder leaves no trace.
type streamBuilder struct {
	key *temporaryKey
	// deliveries has the times and counts of the current group's pending entries.
	deliveries deliveries

	group string
	// placeholder is the ID of the one placeholder entry. It is zero if there is none.
	placeholder rdb.StreamID
	// These are the last ID of the stream, and the last ID that was delivered to the current group.
	lastID, deliveredID string
}

func idText(id rdb.StreamID) string {
	return strconv.FormatUint(id.MS, 10) + "-" + strconv.FormatUint(id.Seq, 10)
}

func numberText(n int64) string { return strconv.FormatInt(n, 10) }

// create makes the stream exist, so that it can have groups.
func (s *streamBuilder) create() { s.addPlaceholder(rdb.StreamID{Seq: 1}) }

// addAhead takes an element of the first round, which is for all that follows the entries in a dump.
func (s *streamBuilder) addAhead(e *rdb.Element) error {
	piece, name := &s.key.piece, s.key.name
	switch e.Kind {
	case rdb.StreamGroup:
		s.group = string(e.Name)
		s.deliveries.reset()
		piece.add("XGROUP", "CREATE", name, s.group, "0")
	case rdb.StreamDelivery:
		return s.deliveries.add(delivery{ID: e.ID, TimeMS: e.TimeMS, Count: e.Count})
	case rdb.StreamConsumer:
		if s.key.target.hasCreateConsumer() {
			piece.add("XGROUP", "CREATECONSUMER", name, s.group, string(e.Name))
		}
	case rdb.StreamPending, rdb.StreamReleased:
		return s.addPending(e)
	case rdb.StreamProducerLimits:
		if s.key.target.hasProducers() {
			piece.add("XCFGSET", name, "IDMP-DURATION", numberText(e.TimeMS/1000), "IDMP-MAXSIZE", numberText(e.Count))
		}
	case rdb.StreamProducerMessage:
		s.addPlaceholder(e.ID)
		piece.add("XIDMPRECORD", name, string(e.Name), string(e.Value), idText(e.ID))
	default:
		// The second round takes the other kinds.
	}
	return nil
}

func (s *streamBuilder) addPending(e *rdb.Element) error {
	d, err := s.deliveries.find(e.ID)
	if err != nil {
		return err
	}
	s.addPlaceholder(e.ID)
	id := idText(e.ID)
	count := numberText(d.Count)
	if e.Kind == rdb.StreamReleased {
		// The survey has refused the stream if the server has no XNACK.
		s.key.piece.add("XNACK", s.key.name, s.group, "FAIL", "IDS", "1", id, "RETRYCOUNT", count, "FORCE")
		return nil
	}
	s.key.piece.add("XCLAIM", s.key.name, s.group, string(e.Name), "0", id,
		"TIME", numberText(d.TimeMS), "RETRYCOUNT", count, "FORCE", "JUSTID")
	return nil
}

func (s *streamBuilder) addPlaceholder(id rdb.StreamID) {
	if id.Compare(s.placeholder) <= 0 {
		s.removePlaceholder()
	}
	s.key.piece.add("XADD", s.key.name, "MAXLEN", "1", idText(id), "x", "")
	s.placeholder = id
}

// removePlaceholder leaves the stream as if it had never had an entry.
func (s *streamBuilder) removePlaceholder() {
	s.key.piece.add("XTRIM", s.key.name, "MAXLEN", "0")
	rewind := []string{"XSETID", s.key.name, "0-0"}
	if s.key.target.hasStreamHistory() {
		rewind = append(rewind, "ENTRIESADDED", "0")
	}
	s.key.piece.add(rewind...)
	s.placeholder = rdb.StreamID{}
}

// add takes an element of the second round. A group's position is set only now, because a server
// holds it to the number of entries that the stream has had.
func (s *streamBuilder) add(e *rdb.Element) {
	piece, name := &s.key.piece, s.key.name
	switch e.Kind {
	case rdb.StreamEntry:
		piece.extend("XADD", name, []byte(idText(e.ID)))
		piece.addWords(e.Fields...)
		piece.finish()
	case rdb.StreamLastID:
		s.lastID = idText(e.ID)
		piece.add("XSETID", name, s.lastID)
	case rdb.StreamHistory:
		if s.key.target.hasStreamHistory() {
			piece.add("XSETID", name, s.lastID, "ENTRIESADDED", numberText(e.Count), "MAXDELETEDID", idText(e.ID))
		}
	case rdb.StreamGroup:
		s.group = string(e.Name)
		s.deliveredID = idText(e.ID)
		piece.add("XGROUP", "SETID", name, s.group, s.deliveredID)
	case rdb.StreamEntriesRead:
		if s.key.target.hasStreamHistory() {
			piece.add("XGROUP", "SETID", name, s.group, s.deliveredID, "ENTRIESREAD", numberText(e.Count))
		}
	default:
		// The first round has taken the other kinds.
	}
}
