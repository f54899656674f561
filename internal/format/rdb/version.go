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

// The versions at which something changed.
const (
	firstWithChecksum      = 5
	lastCommon             = 11 // the newest version that both families load
	firstWithFieldExpiries = 12
	firstWithKeyMetadata   = 13
	firstWithTemplates     = 15
	firstWithNoEvict       = 16
	firstValkey            = 80
	firstWithCommands      = 81
)

// release is a server's major and minor number.
type release [2]int

func (r release) String() string { return fmt.Sprintf("%d.%d", r[0], r[1]) }

func (r release) compare(other release) int { return slices.Compare(r[:], other[:]) }

// oldestLoader has the first release to load each version whose layout we know.
var oldestLoader = map[format]release{
	{version: 1}:  {2, 0},
	{version: 2}:  {2, 4},
	{version: 3}:  {2, 6},
	{version: 4}:  {2, 6},
	{version: 5}:  {2, 6},
	{version: 6}:  {2, 6},
	{version: 7}:  {3, 2},
	{version: 8}:  {4, 0},
	{version: 9}:  {5, 0},
	{version: 10}: {7, 0},
	{version: 11}: {7, 2},
	{version: 12}: {7, 4},
	{version: 13}: {8, 6},
	{version: 14}: {8, 8},
	{version: 15}: {8, 10},
	{version: 16}: {8, 12},
	{version: 17}: {8, 12},

	{valkey: true, version: 80}: {9, 0},
	{valkey: true, version: 81}: {9, 2},
	{valkey: true, version: 82}: {10, 0},
}

// The newest releases in oldestLoader.
var (
	newestRedis  = release{8, 12}
	newestValkey = release{10, 0}
)

func parseHeader(header string) (format, bool) {
	if len(header) != headerSize {
		return format{}, false
	}
	digits, isValkey := strings.CutPrefix(header, "VALKEY")
	oldest := uint64(firstValkey)
	if !isValkey {
		var isRedis bool
		digits, isRedis = strings.CutPrefix(header, "REDIS")
		if !isRedis {
			return format{}, false
		}
		oldest = 1
	}
	version, err := strconv.ParseUint(digits, 10, 16)
	if err != nil || version < oldest {
		return format{}, false
	}
	return format{valkey: isValkey, version: int(version)}, true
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

// testedOnRealFiles reports whether the walk has been tried on real files of this
// version. In any other version, a failed walk may be our mistake rather than the file's.
func (f format) testedOnRealFiles() bool {
	if f.valkey {
		return f.version == 80
	}
	return f.version >= 2 && f.version <= 14
}

// IsRDB reports whether a file that starts with prefix claims to be a dump. Six
// bytes are enough.
func IsRDB(prefix []byte) bool {
	return slices.ContainsFunc(magics, func(magic []byte) bool { return bytes.HasPrefix(prefix, magic) })
}

// startsLikeRDB is IsRDB, but also accepts a file that ends inside the magic.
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
// is empty if the header is not valid.
func OldestServer(header string) string {
	f, ok := parseHeader(header)
	oldest := oldestLoader[f]
	switch {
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
	if !ok {
		return false
	}
	var server release
	if _, err := fmt.Sscanf(serverRelease, "%d.%d", &server[0], &server[1]); err != nil {
		return false
	}
	serverIsValkey := flavor == "valkey"
	switch {
	case serverIsValkey && !f.valkey:
		return f.version <= lastCommon
	case !serverIsValkey && f.valkey:
		return false
	case f.known():
		return server.compare(oldestLoader[f]) >= 0
	case f.valkey:
		return server.compare(newestValkey) > 0
	default:
		return server.compare(newestRedis) > 0
	}
}
