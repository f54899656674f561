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
	// Size is that of the payload, and Unpacked what it would be without LZF.
	Size, Unpacked int64
	// Module names the module data type that the key needs, if any.
	Module string
	// Problem says why the server cannot take the key, if so.
	Problem string
}

// Export turns the keys of a dump into payloads for RESTORE. Each is stamped with
// the oldest version that has its type, and converted if the server lacks that.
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
	// ModuleData, if set, hears of module data that belongs to no key.
	ModuleData func(name string)
}

const (
	oldestStamp     = 6
	keyMetaVersion  = 13
	payloadTrailer  = 10
	newestStampable = 82
)

type exporter struct {
	editor
	Export
	loads   [newestStampable + 1]bool // by version
	fields  map[uint64][][]byte       // of each hash template
	next    key
	entry   Entry
	typ     byte // of the payload
	hasMeta bool
	spilled int64
}

// Run reads the dump in r. It stops at the first error of Key.
func (x Export) Run(r io.Reader) error {
	e := &exporter{editor: editor{ttl: x.TTL, out: make([]byte, 0, x.Reserve)}, Export: x, fields: map[uint64][][]byte{}}
	for version := range e.loads {
		e.loads[version] = x.Loads(stamped(version).header())
	}
	if x.Measure {
		e.spill = func(p []byte) { e.spilled += int64(len(p)) }
	}
	e.begin = func(typ byte) { e.typ, e.out = typ, append(e.out, typ) }
	return e.edit(bufio.NewReaderSize(r, bufferSize), func() {}, e.exportRecord)
}

func stamped(version int) format { return format{version >= firstValkey, version} }

// firstVersion is the oldest version that has a type byte.
func (f format) firstVersion(typ byte) int {
	switch {
	case typ == 14:
		return 7
	case typ >= 5 && typ <= 7:
		return 8
	case typ < 14:
		return oldestStamp
	case typ == 15:
		return 9
	case typ <= 19:
		return 10
	case typ <= 21:
		return 11
	case f.valkey:
		return f.layout(typ).since
	case typ <= 25:
		return 12
	case typ == 26:
		return 13
	case typ <= 28:
		return 14
	}
	return f.version
}

func (e *exporter) takes(typ byte) bool { return e.loads[e.firstVersion(typ)] }

func (e *exporter) exportRecord(op byte) {
	switch l := e.layout(op); {
	case l != nil:
		e.exportKey(op, l)
		e.next, e.module, e.hasMeta, e.lost, e.out, e.spilled = key{}, moduleName{}, false, "", e.out[:0], 0
	case op == opFunction && e.Library != nil:
		if code := e.whole(nil); e.ok() {
			e.Library(string(code))
		}
	case op == opModuleAux:
		if e.moduleAux(); e.ok() && e.ModuleData != nil {
			e.ModuleData(e.module.String())
		}
		e.module = moduleName{}
	case op == opRedisKeyMeta && !e.valkey:
		if e.hasMeta = e.loads[keyMetaVersion]; e.hasMeta {
			e.out = append(e.out, op)
		}
		if e.keepIf(e.hasMeta, (*walker).keyMetadata); !e.hasMeta && e.module.letters > 0 {
			e.lost = "the metadata of module " + e.module.String()
		}
	case op == opRedisTemplate && !e.valkey && e.version >= 15:
		e.readTemplate()
	case op == opValkeyCommand && e.valkey, op == opEarlyFunction && e.Library != nil:
		e.failf("record type %d cannot be sent to a running server; load the dump into one and save again", op)
	default:
		e.record(op, &e.next)
	}
}

func (e *exporter) exportKey(typ byte, l *layout) {
	e.keyName = e.whole(e.keyName)
	e.entry = Entry{DB: e.tally.index, Key: e.keyName}
	k := &e.entry
	if e.next.expires && e.ttl.Mode != TTLDrop {
		k.Expires, k.ExpiryMS = true, e.ttl.moved(e.next.expiryMS, math.MaxInt64)
	}
	if e.Want != nil && !e.Want(k) {
		l.read(e.walker)
		return
	}
	saved, start := e.str.saved, e.offset()
	if e.convert(typ, l); !e.ok() {
		return
	}
	version := e.firstVersion(e.typ)
	if e.hasMeta {
		version = max(version, keyMetaVersion)
	}
	k.Size = e.spilled + int64(len(e.out)) + payloadTrailer
	k.Unpacked = max(k.Size, e.offset()-start+e.str.saved-saved)
	if !e.Measure {
		e.out = binary.LittleEndian.AppendUint16(e.out, uint16(version))
		e.put64(CRC64(0, e.out))
		k.Payload = e.out
	}
	if e.module.letters > 0 {
		k.Module = e.module.String()
	}
	switch {
	case l.typ == GCRA, l.typ == Cron:
		k.Problem = fmt.Sprintf("the type %s has no number on which servers agree", l.typ)
	case e.lost != "":
		k.Problem = fmt.Sprintf("the server cannot take this %s with %s", l.typ, e.lost)
	case !e.loads[version]:
		k.Problem = fmt.Sprintf("this %s needs %s", l.typ, OldestServer(stamped(version).header()))
	}
	e.err = e.Key(k)
}
