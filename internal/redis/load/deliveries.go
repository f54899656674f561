package load

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"

	"redoubt/internal/format/rdb"
)

// A delivery says when a pending entry was last delivered, and how often.
type delivery struct {
	ID            rdb.StreamID
	TimeMS, Count int64
}

const (
	deliverySize      = 32
	deliveriesPerPage = 128
	pageSize          = deliverySize * deliveriesPerPage
)

// deliveries finds the deliveries of one group by their IDs. A dump lists them apart from their
// consumers, and a group can have millions. So all but the last page of them wait in a file.
type deliveries struct {
	// dir is where the file is made.
	dir  string
	file *os.File
	// lastIDs has the last ID of each page in the file, and tail is the page that is being filled.
	lastIDs []rdb.StreamID
	tail    []byte
	// cached is the page of the file with the number cachedPage, unless it is empty.
	cached     []byte
	cachedPage int
}

func (d *deliveries) reset() {
	d.lastIDs = d.lastIDs[:0]
	d.tail = d.tail[:0]
	d.cached = d.cached[:0]
}

// add takes deliveries in the order of their IDs.
func (d *deliveries) add(next delivery) error {
	for _, n := range [...]uint64{next.ID.MS, next.ID.Seq, uint64(next.TimeMS), uint64(next.Count)} {
		d.tail = binary.BigEndian.AppendUint64(d.tail, n)
	}
	if len(d.tail) < pageSize {
		return nil
	}
	if err := d.storeTail(); err != nil {
		return fmt.Errorf("set the pending entries of a stream aside: %w", err)
	}
	d.lastIDs = append(d.lastIDs, next.ID)
	d.tail = d.tail[:0]
	return nil
}

func (d *deliveries) storeTail() (err error) {
	if d.file == nil {
		d.file, err = os.CreateTemp(d.dir, "pending-")
		if err != nil {
			return err
		}
		// Without a name, the file cannot outlast a killed run.
		if err := os.Remove(d.file.Name()); err != nil {
			return err
		}
	}
	_, err = d.file.WriteAt(d.tail, int64(len(d.lastIDs))*pageSize)
	return err
}

func (d *deliveries) find(id rdb.StreamID) (delivery, error) {
	number, _ := slices.BinarySearchFunc(d.lastIDs, id, rdb.StreamID.Compare)
	page, err := d.page(number)
	if err != nil {
		return delivery{}, fmt.Errorf("read the pending entries of a stream back: %w", err)
	}
	word := binary.BigEndian.Uint64
	for record := range slices.Chunk(page, deliverySize) {
		if word(record) == id.MS && word(record[8:]) == id.Seq {
			return delivery{ID: id, TimeMS: int64(word(record[16:])), Count: int64(word(record[24:]))}, nil
		}
	}
	return delivery{}, keyError("a consumer has the pending entry " + idText(id) + ", which its group does not list")
}

func (d *deliveries) page(number int) ([]byte, error) {
	if number == len(d.lastIDs) {
		return d.tail, nil
	}
	if len(d.cached) > 0 && d.cachedPage == number {
		return d.cached, nil
	}
	d.cached = slices.Grow(d.cached[:0], pageSize)[:pageSize]
	d.cachedPage = number
	_, err := d.file.ReadAt(d.cached, int64(number)*pageSize)
	return d.cached, err
}

func (d *deliveries) close() {
	if d.file != nil {
		_ = d.file.Close() // Nothing in the file is needed any more.
	}
}
