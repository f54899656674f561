package rdb

import "strconv"

// An itemList holds the elements of one blob as text.
type itemList struct {
	items [][]byte
	text  []byte // the memory of the items that do not point into the blob
}

func (l *itemList) clearItems() {
	l.items = l.items[:0]
	l.text = l.text[:0]
}

func (l *itemList) addNumber(n int64) {
	start := len(l.text)
	l.text = strconv.AppendInt(l.text, n, 10)
	l.items = append(l.items, l.text[start:])
}

// numberItem notes an element of a blob that is stored as an integer.
func (in *input) numberItem(n int64) {
	if in.kept != nil {
		in.kept.addNumber(n)
	}
}

// textItem reads an element of a blob that is stored as text of the given size.
func (in *input) textItem(size uint64) {
	l := in.kept
	if l == nil {
		in.skip(size)
		return
	}
	start := len(l.text)
	for size > 0 && in.ok() {
		piece := in.takeUpTo(size)
		l.text = append(l.text, piece...)
		size -= uint64(len(piece))
	}
	l.items = append(l.items, l.text[start:])
}

// unpackBlob reads a blob whose elements come in groups, and returns the elements as text.
// They are valid until the next blob is unpacked.
func (e *editor) unpackBlob(form encoding, group int) [][]byte {
	if form.name == listpack.name {
		return e.unpackListpack(group)
	}
	e.clearItems()
	size := e.openHeld()
	n := e.checkBlob(form, size, &e.itemList)
	e.checkGroups(form, n, uint64(group))
	if !e.ok() {
		return nil
	}
	return e.items
}
