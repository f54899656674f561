// Package rdb validates and describes the dump files of Redis and Valkey.
//
// It reads a dump once, as a stream, in memory that depends neither on the size
// of the file nor on any length written in it. Bad content is never an error:
// it is a Verdict. Only Rewrite, Export and Decode, which make something from a
// dump, fail on bad content.
package rdb

import (
	"bufio"
	"io"
	"time"
)

// Verdict says whether a file can be trusted.
type Verdict string

const (
	Valid     Verdict = "valid"
	Damaged   Verdict = "damaged"
	TooNew    Verdict = "too-new" // intact as far as its checksum tells, but its keys cannot be counted
	Truncated Verdict = "truncated"
)

// Checksum is the state of a file's CRC64, or of its compression frame's checksum.
type Checksum string

const (
	ChecksumOK   Checksum = "ok"
	ChecksumZero Checksum = "zero" // the writer did not compute one
	ChecksumNone Checksum = "none" // the version has none, or the file ends before it
	ChecksumBad  Checksum = "bad"
)

// Type is the type of a value, whatever its encoding.
type Type string

const (
	String   Type = "string"
	List     Type = "list"
	Set      Type = "set"
	ZSet     Type = "zset"
	Hash     Type = "hash"
	Stream   Type = "stream"
	Module   Type = "module"
	Array    Type = "array"
	Bitmap   Type = "bitmap"
	GCRA     Type = "gcra"
	PathHash Type = "pathhash"
	Cron     Type = "cron"
)

// Limits on what a walk remembers. A file beyond them fails the walk.
const (
	maxDatabases = 1 << 16
	maxModules   = 1 << 10
	maxTemplates = 1 << 18
)

// MaxText is the length at which key names and aux values are cut.
const MaxText = 256

const bufferSize = 256 << 10

// Options tune a walk.
type Options struct {
	Deep    bool      // also check inside LZF, listpacks, ziplists, intsets and zipmaps
	Largest int       // how many of the largest keys to keep
	Now     time.Time // keys expiring at or before this count as Expired; none do if it is zero
}

// Database holds the counts of a database that has keys.
type Database struct {
	Index                   int
	Keys, Expiring, Expired int64
	Types                   map[Type]int64
}

// KeySize is a key and the bytes that its type, name and value take in the RDB.
type KeySize struct {
	DB    int
	Key   string
	Type  Type
	Bytes int64
}

// Summary describes a dump. In a damaged or truncated dump, the counts cover what
// came before the problem. In a dump that is too new, the counts are zero.
type Summary struct {
	Verdict Verdict
	Problem string // why it is not valid, with the offset

	Header      string // such as REDIS0010 or VALKEY080
	Version     int
	Compression string // "lz4" or "zstd" if the whole file is compressed

	Flavor     string // "redis" or "valkey"; may be empty
	Enterprise bool   // it has records that only Redis Enterprise loads
	Writer     string // the server's release; untrusted text that may be empty
	Created    time.Time
	UsedMemory int64
	ReplID     string // untrusted text
	ReplOffset int64
	ReplDB     int

	Checksum                Checksum
	Keys, Expiring, Expired int64
	Databases               []Database // by index
	Modules                 []string   // names of module data types, sorted
	Functions               int        // libraries
	Largest                 []KeySize  // largest first

	Size     int64 // bytes through the checksum, or all bytes if no end was found
	Trailing int64 // bytes after Size

	fieldExpiries bool
}

// HasFieldExpiries reports whether any hash or set is stored in a form whose elements can expire.
func (s Summary) HasFieldExpiries() bool { return s.fieldExpiries }

// Walk checks the dump in r, and reads r to its end whatever it finds. The error
// is only ever r's own.
func Walk(r io.Reader, o Options) (Summary, error) {
	src := bufio.NewReaderSize(r, bufferSize)
	s, err := Scan(src, o)
	if err != nil {
		return s, err
	}
	s.Trailing, err = io.Copy(io.Discard, src)
	return s, err
}

// Scan is Walk for a dump that something else follows: it leaves r just after
// the checksum. When a failed walk finds no matching checksum either, the end is
// unknown and r may be used up.
func Scan(r *bufio.Reader, o Options) (Summary, error) {
	return read(r, o, (*walker).walk)
}

// Peek reads only the header and the aux fields that follow it. Its verdict
// covers only that part of the file.
func Peek(r io.Reader) (Summary, error) {
	return read(bufio.NewReader(r), Options{}, (*walker).peek)
}

// read runs job on the RDB in r, inside its envelope if it has one.
func read(r *bufio.Reader, o Options, job func(*walker)) (Summary, error) {
	w := newWalker(r, o)
	if w.atEnvelope() {
		w.unwrap(job)
	} else {
		job(w)
	}
	w.release()
	if w.ioErr != nil {
		return Summary{}, w.ioErr
	}
	w.Size = w.offset()
	return w.Summary, nil
}
