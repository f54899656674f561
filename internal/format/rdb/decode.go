package rdb

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
)

// Key is one key of a dump, without its value.
type Key struct {
	DB       int
	Name     []byte
	Type     Type
	Expires  bool
	ExpiryMS int64
}

// Kind says what an Element is, and so which of its fields are set.
type Kind int

const (
	// StringPiece has the next bytes of a string in Value. An empty string has no pieces.
	StringPiece Kind = iota + 1
	// ListItem has a Value.
	ListItem
	// SetMember has a Name, and may expire.
	SetMember
	// ZSetMember has a Name and a Score.
	ZSetMember
	// HashField has a Name and a Value, and may expire.
	HashField
	// StreamEntry has an ID and Fields. Deleted entries are left out.
	StreamEntry
	// StreamLastID has an ID. It follows the entries.
	StreamLastID
	// StreamGroup has a Name, and the last delivered ID.
	StreamGroup
	// StreamPending is a pending entry of the last group. It has an ID, and its consumer's Name.
	StreamPending
	// StreamReleased is a pending entry of the last group that XNACK took from its consumer. It has an ID.
	StreamReleased
	// ArrayCursor has the Index after which ARINSERT goes on. Not every array has one.
	ArrayCursor
	// ArrayItem has an Index and a Value.
	ArrayItem
	// OpaquePiece has in Value the next stored bytes of a value that cannot be decoded.
	// For a module's value, Name is the module's data type.
	OpaquePiece

	// The kinds below come only from an Export. They hold the rest of what rebuilds a stream.

	// StreamHistory has the highest deleted ID, and the Count of all entries ever added. It follows StreamLastID.
	StreamHistory
	// StreamEntriesRead has the Count of the entries that the last group has read, or -1 if that is unknown.
	StreamEntriesRead
	// StreamDelivery has the ID of a pending entry of the last group, the Count of its deliveries, and the TimeMS of
	// the last delivery. A group's deliveries come in the order of their IDs, before its consumers.
	StreamDelivery
	// StreamConsumer has the Name of a consumer of the last group. Its pending entries follow.
	StreamConsumer
	// StreamProducerLimits says for what TimeMS, and up to what Count, the messages of a producer are remembered.
	StreamProducerLimits
	// StreamProducerMessage has an idempotent producer's Name, a message's token in Value, and the message's ID.
	StreamProducerMessage
)

// StreamID is the ID of a stream entry.
type StreamID struct{ MS, Seq uint64 }

// Compare orders IDs as a stream does.
func (id StreamID) Compare(other StreamID) int {
	return cmp.Or(cmp.Compare(id.MS, other.MS), cmp.Compare(id.Seq, other.Seq))
}

// Element is one part of a value. Integers are given as their text, however they are stored.
type Element struct {
	Kind        Kind
	Name, Value []byte
	Score       float64
	Index       uint64
	ID          StreamID
	Fields      [][]byte // field, value, field, value and so on
	Expires     bool
	ExpiryMS    int64

	Count, TimeMS int64
}

// Visitor takes the content of a dump, in the order of the file. Any function may be nil.
// What a function is given is valid only during the call, except that a Key lasts through its EndKey.
type Visitor struct {
	// Key starts a key, and reports whether its elements are wanted.
	Key     func(*Key) bool
	Element func(*Element) error
	// EndKey follows the last element of a key that was wanted.
	EndKey func(*Key) error
	// Library takes a function library.
	Library func(name string, code []byte) error
}

type decoder struct {
	editor
	visitor Visitor
	// detailed says that the visitor wants the kinds from StreamHistory on.
	detailed bool

	next    key // what the records so far have said about the next key
	key     Key
	element Element

	// These are reused from element to element.
	nameBuffer, valueBuffer []byte
	entryFields             [][]byte
}

// Decode gives the keys and function libraries of the dump in r to v. It holds one element or
// one packed node in memory at a time, and the hash templates. It stops at the first error of v.
// The checksum comes last, so v may be given damaged content before Decode fails.
func Decode(r io.Reader, v Visitor) error {
	d := &decoder{visitor: v}
	d.flush = d.visitOpaque
	return d.edit(bufio.NewReaderSize(r, bufferSize), func() {}, d.decodeRecord)
}

func (d *decoder) decodeRecord(op byte) {
	l := d.layout(op)
	switch {
	case l != nil:
		d.decodeKey(op, l)
	case op == opFunction:
		d.decodeLibrary()
	case op == opFunctionPreGA:
		d.decodePreGAFunction()
	case d.isTemplate(op):
		d.storeTemplate()
	case d.isCommand(op):
		d.failf("it holds commands from a forkless save; load it into a server and save again")
	default:
		d.readRecord(op, &d.next)
	}
}

func (d *decoder) decodeKey(typ byte, l *layout) {
	d.keyName = d.readString(d.keyName)
	d.key = Key{DB: d.tally.index, Name: d.keyName, Type: l.typ, Expires: d.next.expires, ExpiryMS: d.next.expiryMS}
	d.next = key{}
	if !d.ok() {
		return
	}
	wanted := d.visitor.Key == nil || d.visitor.Key(&d.key)
	if !wanted {
		l.read(d.walker)
		return
	}
	d.decodeValue(typ, l)
	if d.running() && d.visitor.EndKey != nil {
		d.err = d.visitor.EndKey(&d.key)
	}
}

// emit gives an element to the visitor. If the visitor fails, emit stops the input, which ends every loop.
func (d *decoder) emit(element Element) {
	d.visit(element)
	if d.err != nil {
		d.failf("the visitor failed")
	}
}

func (d *decoder) emitDetail(element Element) {
	if d.detailed {
		d.emit(element)
	}
}

// visit gives an element to the visitor, unless something has failed.
func (d *decoder) visit(element Element) {
	if d.running() && d.visitor.Element != nil {
		d.element = element // The address of the argument would cost an allocation.
		d.err = d.visitor.Element(&d.element)
	}
}

// nextName reads a string that is valid until the next name is read.
func (d *decoder) nextName() []byte {
	d.nameBuffer = d.readString(d.nameBuffer)
	return d.nameBuffer
}

// nextValue reads a string that is valid until the next value is read.
func (d *decoder) nextValue() []byte {
	d.valueBuffer = d.readString(d.valueBuffer)
	return d.valueBuffer
}

func (d *decoder) decodeLibrary() {
	code := d.nextValue()
	name := libraryName(code)
	if name == "" {
		d.failf("a function library has no name")
	}
	d.emitLibrary(name, code)
}

func (d *decoder) decodePreGAFunction() {
	name := string(d.nextName())
	d.skipString() // engine
	hasDescription := d.readFlag()
	if hasDescription {
		d.skipString()
	}
	code := d.nextValue()
	d.emitLibrary(name, code)
}

func (d *decoder) emitLibrary(name string, code []byte) {
	if d.ok() && d.visitor.Library != nil {
		d.err = d.visitor.Library(name, code)
	}
}

// libraryName finds the name in a first line such as "#!lua name=mylib". Servers allow quotes
// there, but no quotes or spaces in the name itself.
func libraryName(code []byte) string {
	firstLine, _, _ := bytes.Cut(code, []byte("\n"))
	for word := range bytes.FieldsSeq(firstLine) {
		option, value, _ := bytes.Cut(word, []byte("="))
		option = bytes.Trim(option, `"'`)
		if bytes.EqualFold(option, []byte("name")) {
			return string(bytes.Trim(value, `"'`))
		}
	}
	return ""
}
