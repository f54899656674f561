package rdb

const streamIDSize = 16

// The versions of streams that added something to the first.
const (
	streamWithStatistics = 2 // first ID, highest deleted ID, entries added, entries read
	streamWithActiveTime = 3 // of each consumer
	streamWithProducers  = 4 // idempotent producers
	streamWithNacks      = 5 // pending entries that were given back to their group
)

func (w *walker) skipStream(version int) {
	w.skipStreamEntries()
	if version >= streamWithStatistics {
		w.skipStreamStatistics()
	}
	w.each(func() { w.skipGroup(version) })
	if version >= streamWithProducers {
		w.skipProducers()
	}
}

func (w *walker) skipStreamEntries() {
	w.each(func() {
		size := w.str.open(w.u8())
		w.checkNodeIDSize(size)
		w.str.finish(w.opts.Deep)
		w.skipBlob(listpack, 1)
	})
	w.skipLengths(3) // entry count, last ID
}

func (w *walker) checkNodeIDSize(size uint64) {
	if size != streamIDSize {
		w.failf("a stream node's ID has %d bytes", size)
	}
}

func (w *walker) skipStreamStatistics() {
	w.skipLengths(5) // first ID, highest deleted ID, entries added
}

// skipProducers reports whether any idempotent producer's message is remembered.
func (w *walker) skipProducers() (found bool) {
	w.skipLengths(2) // settings
	w.each(func() {
		w.skipString() // producer
		w.each(func() {
			w.skipString()   // the message's token
			w.skipLengths(2) // the message's ID
			found = true
		})
	})
	w.skipLengths(2) // counters
	return found
}

func (w *walker) skipGroup(version int) {
	w.skipGroupStart()
	if version >= streamWithStatistics {
		w.length() // entries read
	}
	w.skipPendingEntries()
	w.each(func() {
		w.skipConsumerStart()
		if version >= streamWithActiveTime {
			w.skipTime()
		}
		w.skipStreamIDs() // the consumer's pending entries
	})
	if version >= streamWithNacks {
		w.skipStreamIDs()
	}
}

func (w *walker) skipGroupStart() {
	w.skipString()   // name
	w.skipLengths(2) // last delivered ID
}

func (w *walker) skipConsumerStart() {
	w.skipString() // name
	w.skipTime()   // last seen
}

func (w *walker) skipPendingEntries() {
	w.each(func() {
		w.skip(streamIDSize + timeSize) // ID, time of delivery
		w.length()                      // number of deliveries
	})
}

func (w *walker) skipStreamIDs() {
	w.each(func() { w.skip(streamIDSize) })
}

func (w *walker) skipTime() { w.skip(timeSize) }
