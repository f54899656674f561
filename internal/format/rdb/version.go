package rdb

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const headerSize = 9

var magics = [][]byte{[]byte("REDIS"), []byte("VALKEY"), []byte(envelopeMagic)}

// format is what a header says: the family, which decides the meaning of the
// record bytes from 22 to 243, and the version.
type format struct {
	valkey  bool
	version int
}

const (
	firstWithChecksum = 5
	lastCommon        = 11 // the newest version that both families load
	firstValkey       = 80
)

// release is a server's major and minor number.
type release [2]int

func (r release) String() string { return fmt.Sprintf("%d.%d", r[0], r[1]) }

// oldestLoader has the first release to load each version whose layout we know.
var oldestLoader = map[format]release{
	{false, 1}: {2, 0}, {false, 2}: {2, 4}, {false, 3}: {2, 6}, {false, 4}: {2, 6}, {false, 5}: {2, 6},
	{false, 6}: {2, 6}, {false, 7}: {3, 2}, {false, 8}: {4, 0}, {false, 9}: {5, 0}, {false, 10}: {7, 0},
	{false, 11}: {7, 2}, {false, 12}: {7, 4}, {false, 13}: {8, 6}, {false, 14}: {8, 8}, {false, 15}: {8, 10},
	{false, 16}: {8, 12}, {false, 17}: {8, 12},
	{true, 80}: {9, 0}, {true, 81}: {9, 2}, {true, 82}: {10, 0},
}

// The newest releases in oldestLoader.
var newestRedis, newestValkey = release{8, 12}, release{10, 0}

func parseHeader(header string) (format, bool) {
	digits, valkey := strings.CutPrefix(header, "VALKEY")
	if !valkey {
		digits = strings.TrimPrefix(header, "REDIS")
	}
	version, err := strconv.ParseUint(digits, 10, 16)
	ok := err == nil && len(header) == headerSize && digits != header && version > 0 && (!valkey || version >= firstValkey)
	return format{valkey, int(version)}, ok
}

func (f format) header() string {
	if f.valkey {
		return fmt.Sprintf("VALKEY%03d", f.version)
	}
	return fmt.Sprintf("REDIS%04d", f.version)
}

func (f format) known() bool {
	_, ok := oldestLoader[f]
	return ok
}

// sampled reports whether the walk has been tried on real files of this version.
// In any other, a failed walk may be our mistake rather than the file's.
func (f format) sampled() bool {
	return f == format{true, 80} || !f.valkey && f.version >= 2 && f.version <= 14
}

// IsRDB reports whether a file that starts with prefix claims to be a dump. Six
// bytes are enough.
func IsRDB(prefix []byte) bool {
	return slices.ContainsFunc(magics, func(magic []byte) bool { return bytes.HasPrefix(prefix, magic) })
}

// startsLikeRDB also accepts a file that ends inside the magic.
func startsLikeRDB(file []byte) bool {
	return IsRDB(file) || slices.ContainsFunc(magics, func(magic []byte) bool { return bytes.HasPrefix(magic, file) })
}

// OldestServer names the oldest releases that load this dump.
func (s Summary) OldestServer() string {
	if s.Enterprise {
		return "Redis Enterprise (others take its keys through restore --into)"
	}
	return OldestServer(s.Header)
}

// OldestServer names the oldest releases that load a file with this header. It
// is empty for what is no header.
func OldestServer(header string) string {
	f, ok := parseHeader(header)
	switch oldest := oldestLoader[f]; {
	case !ok:
		return ""
	case f.valkey && !f.known():
		return fmt.Sprintf("a Valkey newer than %s (no Redis)", newestValkey)
	case f.valkey:
		return fmt.Sprintf("Valkey %s (no Redis)", oldest)
	case !f.known():
		return fmt.Sprintf("a Redis newer than %s (no Valkey)", newestRedis)
	case f.version > lastCommon:
		return fmt.Sprintf("Redis %s (no Valkey)", oldest)
	default:
		return fmt.Sprintf("Redis %s or Valkey 7.2", oldest)
	}
}

// Loads reports whether a server ("redis" or "valkey", and a release such as
// "7.0.15") with default settings accepts a file with this header. A release
// newer than we know is taken to load all of its own family's versions.
func Loads(header, flavor, serverRelease string) bool {
	f, ok := parseHeader(header)
	var server release
	if _, err := fmt.Sscanf(serverRelease, "%d.%d", &server[0], &server[1]); err != nil || !ok {
		return false
	}
	switch {
	case flavor == "valkey" && !f.valkey:
		return f.version <= lastCommon
	case f.valkey != (flavor == "valkey"):
		return false
	case f.known():
		oldest := oldestLoader[f]
		return slices.Compare(server[:], oldest[:]) >= 0
	case f.valkey:
		return slices.Compare(server[:], newestValkey[:]) > 0
	default:
		return slices.Compare(server[:], newestRedis[:]) > 0
	}
}
