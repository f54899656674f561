package rdb

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
)

// Entry is one key. Its slices are valid only during the call that gets it.
type Entry struct {
	DB       int
	Key      []byte
	Expires  bool
	ExpiryMS int64
	Type     Type
	// Offset tells the key from all others in its dump.
	Offset int64
	// Divisible says that ordinary commands can rebuild the value from its elements.
	Divisible bool

	// The fields below are set once the value has been read.

	// Payload is the value as RESTORE takes it.
	Payload []byte
	// Size is the size of the payload. Unpacked is the size that it would have without LZF.
	Size, Unpacked int64
	// No string in the value is longer than Longest.
	Longest int64
	// Parts is the most parts of the value that a server may allocate one by one.
	Parts int64
	// EmptyAtMS is when the last field of a hash expires. It is 0 if any field stays.
	EmptyAtMS int64
	// Module names the module data type that the key needs, if any.
	Module string
	// Problem says why the server cannot take the key, if so.
	Problem string
}

// Export turns the keys of a dump into payloads for RESTORE. Each payload claims
// the oldest version that has its type. If the server does not load that version,
// the value is converted to an older type.
type Export struct {
	TTL TTL
	// Loads reports whether the server knows the format with this header.
	Loads func(header string) bool
	// Measure leaves out the payloads, so that memory stays flat.
	Measure bool
	// Reserve is the size of the largest payload, if known.
	Reserve int64

	// Want, if set, picks keys by their database, name and expiry.
	Want func(*Entry) bool
	// Divide, if set, is asked about each wanted key that is Divisible. If it returns a function, that
	// function gets the value's elements, and Key then gets an entry that says nothing of the value.
	Divide func(*Entry) (func(*Element) error, error)
	Key    func(*Entry) error
	// Library, if set, gets the source of each function library.
	Library func(code string)
	// ModuleData, if set, is told of module data that belongs to no key.
	ModuleData func(name string)
}

const (
	// A payload ends in a footer of two bytes of version, and a checksum.
	payloadFooterSize = 2 + checksumSize
	// newestPayloadVersion is the newest version in oldestLoader.
	newestPayloadVersion = 82
)

type exporter struct {
	decoder
	Export
	serverLoads [newestPayloadVersion + 1]bool // by version

	// These describe the key that is being read.
	entry          Entry
	payloadVersion int   // the oldest version that has the payload's type
	hasMetadata    bool  // the payload starts with the key's metadata
	flushed        int64 // bytes of the payload that Measure has counted and dropped
}

// Run reads the dump in r. It stops at the first error of Key.
func (x Export) Run(r io.Reader) error {
	e := &exporter{
		decoder: decoder{editor: editor{ttl: x.TTL, out: make([]byte, 0, x.Reserve)}, detailed: true},
		Export:  x,
	}
	for version := range e.serverLoads {
		e.serverLoads[version] = x.Loads(headerOf(version))
	}
	if x.Measure {
		e.flush = func(p []byte) { e.flushed += int64(len(p)) }
	}
	e.beginValue = func(typ byte) {
		e.payloadVersion = e.firstVersion(typ)
		e.putByte(typ)
	}
	return e.edit(bufio.NewReaderSize(r, bufferSize), func() {}, e.exportRecord)
}

// headerOf returns the header of files that have the same version as a payload.
func headerOf(version int) string {
	return format{valkey: version >= firstValkey, version: version}.header()
}

// firstVersion is the oldest version that has a type byte.
func (f format) firstVersion(typ byte) int {
	switch {
	case typ == typeListQuicklist:
		return 7
	case typ >= typeZSet2 && typ <= typeModule2:
		return 8
	case typ < typeListQuicklist:
		return oldestWritten
	case typ == typeStreamListpacks:
		return 9
	case typ <= typeStreamListpacks2:
		return 10
	case typ <= typeStreamListpacks3:
		return 11
	case f.valkey:
		return f.layout(typ).since
	case typ <= typeHashListpackEx:
		return firstWithFieldExpiries
	case typ == typeStreamListpacks4:
		return 13
	case typ <= typeArray:
		return 14
	}
	return f.version
}

func (e *exporter) serverKnows(typ byte) bool { return e.serverLoads[e.firstVersion(typ)] }

func (e *exporter) exportRecord(op byte) {
	l := e.layout(op)
	wantsLibraries := e.Library != nil
	switch {
	case l != nil:
		e.exportKey(op, l)
		e.resetKey()
	case op == opFunction && wantsLibraries:
		e.exportLibrary()
	case op == opModuleAux:
		e.exportModuleAux()
	case e.isKeyMetadata(op):
		e.exportKeyMetadata()
	case e.isTemplate(op):
		e.storeTemplate()
	case op == opValkeyCommand && e.valkey, op == opFunctionPreGA && wantsLibraries:
		e.failf("record type %d cannot be sent to a running server; load the dump into one and save again", op)
	default:
		e.readRecord(op, &e.next)
	}
}

// resetKey forgets all that was gathered for one key.
func (e *exporter) resetKey() {
	e.next = key{}
	e.module = moduleName{}
	e.hasMetadata = false
	e.holding = false
	e.emptied = false
	e.lost = ""
	e.out = e.out[:0]
	e.flushed = 0
}

func (e *exporter) exportLibrary() {
	code := e.readString(nil)
	if e.ok() {
		e.Library(string(code))
	}
}

func (e *exporter) exportModuleAux() {
	e.readModuleAux()
	if e.ok() && e.ModuleData != nil {
		e.ModuleData(e.module.String())
	}
	e.module = moduleName{}
}

// exportKeyMetadata starts the next key's payload with its metadata, if the server
// knows metadata. Otherwise the metadata is dropped, which is a loss unless it is optional.
func (e *exporter) exportKeyMetadata() {
	e.hasMetadata = e.serverLoads[firstWithKeyMetadata]
	if e.hasMetadata {
		e.putByte(opRedisKeyMeta)
		e.copyPart((*walker).readKeyMetadata)
		return
	}
	e.readKeyMetadata()
	if e.module.isSet() {
		e.lost = "the metadata of module " + e.module.String()
	}
}

func (e *exporter) exportKey(typ byte, l *layout) {
	e.keyName = e.readString(e.keyName)
	e.entry = Entry{DB: e.tally.index, Key: e.keyName, Type: l.typ, Offset: e.offset()}
	entry := &e.entry
	entry.Divisible = e.isDivisible(typ, l)
	// A key that had expired keeps its expiry, so that the caller counts it as expired.
	keepsExpiry := e.ttl.Mode != TTLDrop || e.ttl.leavesOut(e.next.expiryMS)
	if e.next.expires && keepsExpiry {
		entry.Expires = true
		entry.ExpiryMS = e.ttl.moved(e.next.expiryMS, math.MaxInt64)
	}
	if e.Want != nil && !e.Want(entry) {
		l.read(e.walker)
		return
	}
	if entry.Divisible && e.Divide != nil {
		var take func(*Element) error
		take, e.err = e.Divide(entry)
		if e.err != nil {
			return
		}
		if take != nil {
			e.exportElements(typ, l, take)
			return
		}
	}
	e.exportPayload(typ, l)
}

func (e *exporter) isDivisible(typ byte, l *layout) bool {
	switch l.typ {
	case String, List, ZSet, Hash, Stream, Array:
		return !e.hasMetadata
	case Set:
		return !e.hasMetadata && e.expiringLayout(typ) == nil
	default:
		return false
	}
}

func (e *exporter) exportElements(typ byte, l *layout, take func(*Element) error) {
	e.key.Type = l.typ
	e.visitor.Element = func(element *Element) error {
		if stays := e.changeExpiry(element); !stays {
			return nil
		}
		return take(element)
	}
	e.decodeValue(typ, l)
	if e.running() {
		e.err = e.Key(&e.entry)
	}
}

func (e *exporter) exportPayload(typ byte, l *layout) {
	entry := &e.entry
	start := e.unpackedOffset()
	e.repeats = 0
	e.str.longest = 0
	e.convert(typ, l)
	if !e.ok() || e.emptied {
		return
	}
	version := e.payloadVersion
	if e.hasMetadata {
		version = max(version, firstWithKeyMetadata)
	}

	entry.Size = e.flushed + int64(len(e.out)) + payloadFooterSize
	entry.Unpacked = max(entry.Size, e.unpackedOffset()-start)
	entry.Longest = int64(e.str.longest)
	entry.Parts = e.countParts(typ)
	if !e.Measure {
		e.out = binary.LittleEndian.AppendUint16(e.out, uint16(version))
		e.put64(CRC64(0, e.out))
		entry.Payload = e.out
	}
	if e.module.isSet() {
		entry.Module = e.module.String()
	}
	entry.Problem = e.whyRefused(l.typ, version)
	e.err = e.Key(entry)
}

// countParts gives a bound for a packed value, whose elements were not counted. A server with other
// settings unpacks such a value.
func (e *exporter) countParts(typ byte) int64 {
	const leastElementSize = 2
	expiring := e.expiringLayout(typ)
	packed := blobEncodings[typ] != nil || expiring != nil && expiring.packed
	switch {
	case !packed:
		return int64(e.repeats)
	case e.entry.Type == Hash, e.entry.Type == ZSet:
		return e.entry.Unpacked / (2 * leastElementSize)
	}
	return e.entry.Unpacked / leastElementSize
}

// unpackedOffset is what the offset would be if no string so far were packed with LZF.
func (e *exporter) unpackedOffset() int64 { return e.offset() + e.str.savedByLZF }

// whyRefused says why the server cannot take the current key. It is empty if the server can.
func (e *exporter) whyRefused(typ Type, version int) string {
	switch {
	case typ == GCRA, typ == Cron:
		return fmt.Sprintf("the type %s has no number on which servers agree", typ)
	case e.lost != "":
		return fmt.Sprintf("the server cannot take this %s with %s", typ, e.lost)
	case !e.serverLoads[version]:
		return fmt.Sprintf("this %s needs %s", typ, OldestServer(headerOf(version)))
	}
	return ""
}
