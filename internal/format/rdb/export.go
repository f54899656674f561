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

	// Payload is the value as RESTORE takes it.
	Payload []byte
	// Size is the size of the payload. Unpacked is the size that it would have without LZF.
	Size, Unpacked int64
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
	Key  func(*Entry) error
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
	editor
	Export
	serverLoads [newestPayloadVersion + 1]bool // by version

	// These describe the key that is being read.
	next        key
	entry       Entry
	payloadType byte
	hasMetadata bool  // the payload starts with the key's metadata
	flushed     int64 // bytes of the payload that Measure has counted and dropped
}

// Run reads the dump in r. It stops at the first error of Key.
func (x Export) Run(r io.Reader) error {
	e := &exporter{
		editor: editor{ttl: x.TTL, out: make([]byte, 0, x.Reserve)},
		Export: x,
	}
	for version := range e.serverLoads {
		e.serverLoads[version] = x.Loads(headerOf(version))
	}
	if x.Measure {
		e.flush = func(p []byte) { e.flushed += int64(len(p)) }
	}
	e.beginValue = func(typ byte) {
		e.payloadType = typ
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
		return 12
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
	e.entry = Entry{DB: e.tally.index, Key: e.keyName}
	entry := &e.entry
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

	start := e.unpackedOffset()
	e.convert(typ, l)
	if !e.ok() || e.emptied {
		return
	}
	version := e.firstVersion(e.payloadType)
	if e.hasMetadata {
		version = max(version, firstWithKeyMetadata)
	}

	entry.Size = e.flushed + int64(len(e.out)) + payloadFooterSize
	entry.Unpacked = max(entry.Size, e.unpackedOffset()-start)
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
