package rdb

import (
	"encoding/binary"
	"strconv"
)

// The flags of an entry in a stream's node, named as in Redis's t_stream.c.
const (
	entryDeleted    = 1 << 0
	entrySameFields = 1 << 1 // the entry has the node's master fields, and holds only their values
)

func (d *decoder) decodeStream(version int) {
	d.each(d.decodeStreamNode)
	d.length() // entry count
	lastID := d.readIDLengths()
	d.emit(Element{Kind: StreamLastID, ID: lastID})
	if version >= streamWithStatistics {
		d.decodeStreamHistory()
	}
	d.each(func() { d.decodeGroup(version) })
	if version >= streamWithProducers {
		d.decodeProducers()
	}
}

func (d *decoder) decodeStreamHistory() {
	d.readIDLengths() // first ID
	highestDeleted := d.readIDLengths()
	added := d.length()
	d.emitDetail(Element{Kind: StreamHistory, ID: highestDeleted, Count: int64(added)})
}

func (d *decoder) decodeProducers() {
	seconds := d.length()
	count := d.length()
	d.emitDetail(Element{Kind: StreamProducerLimits, TimeMS: int64(seconds) * 1000, Count: int64(count)})
	d.each(func() {
		producer := d.nextName()
		d.each(func() {
			token := d.nextValue()
			id := d.readIDLengths()
			d.emitDetail(Element{Kind: StreamProducerMessage, Name: producer, Value: token, ID: id})
		})
	})
	d.skipLengths(2) // counters
}

// readIDLengths reads an ID that is stored as two lengths.
func (w *walker) readIDLengths() (id StreamID) {
	id.MS = w.length()
	id.Seq = w.length()
	return id
}

func parseRawID(raw []byte) StreamID {
	return StreamID{MS: binary.BigEndian.Uint64(raw), Seq: binary.BigEndian.Uint64(raw[8:])}
}

func (d *decoder) decodeGroup(version int) {
	name := d.nextName()
	lastDelivered := d.readIDLengths()
	d.emit(Element{Kind: StreamGroup, Name: name, ID: lastDelivered})
	if version >= streamWithStatistics {
		read := d.length()
		d.emitDetail(Element{Kind: StreamEntriesRead, Count: int64(read)})
	}
	// Each of these comes again below, with its consumer or as released.
	d.each(d.decodeDelivery)
	d.each(func() {
		consumer := d.nextName()
		d.emitDetail(Element{Kind: StreamConsumer, Name: consumer})
		d.skipTime() // last seen
		if version >= streamWithActiveTime {
			d.skipTime()
		}
		d.decodePending(StreamPending, consumer)
	})
	if version >= streamWithNacks {
		d.decodePending(StreamReleased, nil)
	}
}

func (d *decoder) decodeDelivery() {
	id := parseRawID(d.take(streamIDSize))
	at := d.u64()
	count := d.length()
	d.emitDetail(Element{Kind: StreamDelivery, ID: id, TimeMS: int64(at), Count: int64(count)})
}

func (d *decoder) decodePending(kind Kind, consumer []byte) {
	d.each(func() {
		id := parseRawID(d.take(streamIDSize))
		d.emit(Element{Kind: kind, Name: consumer, ID: id})
	})
}

// A streamNode is what is left to read of the listpack that holds some entries of a stream.
type streamNode struct {
	items     [][]byte
	malformed bool

	masterID     StreamID // entries store their IDs as differences from this
	masterFields [][]byte
}

// take returns the next count items.
func (n *streamNode) take(count int64) [][]byte {
	if count < 0 || count > int64(len(n.items)) {
		n.malformed = true
		return nil
	}
	taken := n.items[:count]
	n.items = n.items[count:]
	return taken
}

func (n *streamNode) number() int64 {
	item := n.take(1)
	if n.malformed {
		return 0
	}
	number, err := strconv.ParseInt(string(item[0]), 10, 64)
	n.malformed = err != nil
	return number
}

func (d *decoder) decodeStreamNode() {
	rawID := d.nextName()
	d.checkNodeIDSize(uint64(len(rawID)))
	items := d.unpackListpack(1)
	if !d.ok() {
		return
	}
	node := streamNode{items: items, masterID: parseRawID(rawID)}
	node.take(2) // the numbers of live and of deleted entries
	fieldCount := node.number()
	node.masterFields = node.take(fieldCount)
	node.take(1) // a zero that ends the master entry
	for len(node.items) > 0 && !node.malformed {
		d.decodeStreamEntry(&node)
	}
	if node.malformed {
		d.failf("a stream node is malformed")
	}
}

func (d *decoder) decodeStreamEntry(node *streamNode) {
	flags := node.number()
	entry := Element{Kind: StreamEntry, ID: node.masterID}
	// A difference may be negative, and the sum then wraps round as it does in a server.
	entry.ID.MS += uint64(node.number())
	entry.ID.Seq += uint64(node.number())
	if flags&entrySameFields != 0 {
		d.entryFields = d.entryFields[:0]
		values := node.take(int64(len(node.masterFields)))
		for i, value := range values {
			d.entryFields = append(d.entryFields, node.masterFields[i], value)
		}
		entry.Fields = d.entryFields
	} else {
		fieldCount := node.number()
		entry.Fields = node.take(2 * fieldCount)
	}
	node.take(1) // the number of items in this entry, for reading backwards
	if !node.malformed && flags&entryDeleted == 0 {
		d.emit(entry)
	}
}
