package catalog

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/rdb"
	"redoubt/internal/format/segment"
	"redoubt/transport"
)

const (
	// Format is the newest manifest format that this version reads and writes.
	Format = 1
	// MaxManifestSize bounds a manifest or a pin, in reading and in writing. It has room for
	// the counts of as many databases as a dump may have.
	MaxManifestSize = 32 << 20
)

// Kind is what a backup's plain bytes are.
type Kind string

// The kinds of backup. An AOF backup is the server's AOF, joined into one loadable
// file. A cluster's backup is a set, with one file for each shard.
const (
	KindRDB     Kind = "rdb"
	KindAOF     Kind = "aof"
	KindCluster Kind = "cluster"
)

// Manifest describes a backup. It is the same in every place and tier, and
// holds no key names, values or secrets.
type Manifest struct {
	Format    int    `json:"format"`
	Name      string `json:"name"`
	ID        ID     `json:"id"`
	Kind      Kind   `json:"kind"`
	Encrypted bool   `json:"encrypted"`
	Stored    Sum    `json:"stored"`
	Plain     Sum    `json:"plain"`
	// DataTime is the last moment at which the data is known to have been current.
	DataTime time.Time `json:"data_time"`
	Source   string    `json:"source"`
	Agent    string    `json:"agent"`

	Verdict    rdb.Verdict `json:"verdict,omitempty"`
	Header     string      `json:"header,omitempty"`
	RDBVersion int         `json:"rdb_version,omitempty"`
	UsedMemory int64       `json:"used_memory,omitempty"`
	// Keys is nil when the keys could not be counted. For an AOF with commands in it,
	// Keys is the server's count at about that time, and Databases is empty.
	Keys      *int64     `json:"keys"`
	Databases []Database `json:"databases,omitzero"`
	Modules   []string   `json:"modules,omitempty"`
	Functions int        `json:"functions,omitempty"`

	Server   Server    `json:"server,omitzero"`
	Position *Position `json:"replication,omitempty"`
	// Shards describes each file of a set. In those descriptions, Shard is the file's number, from 1.
	Shards []*Manifest `json:"shards,omitempty"`
	Shard  int         `json:"shard,omitempty"`
	// Slots are the first and last slot of each range that a cluster's node owned.
	Slots [][2]int `json:"slots,omitempty"`
	// OpenSlots were left migrating to or from a shard's node. All their keys are in the file of the shard that owned them.
	OpenSlots [][2]int `json:"open_slots,omitempty"`
	// GapSince is set on a backup that restarts the journal after a gap. It is when the gap began.
	GapSince time.Time `json:"gap_since,omitzero"`
	// GapKeys is how many keys the server had when the gap began.
	GapKeys int64 `json:"gap_keys,omitempty"`
	// Retention is set for a backup, but not for its shards. Older versions left it out.
	Retention Retention `json:"retention,omitempty"`
	// Segment is set for a segment of the journal. The fields that describe a snapshot are then empty.
	Segment *segment.Summary `json:"journal,omitempty"`
}

// Database counts the keys of one database.
type Database struct {
	Index    int                `json:"index"`
	Keys     int64              `json:"keys"`
	Expiring int64              `json:"expiring"`
	Types    map[rdb.Type]int64 `json:"types"`
}

// Position is a place in a replication history.
type Position struct {
	ID     string `json:"id"`
	Offset int64  `json:"offset"`
	// DB is the database selected in the stream at that point.
	DB int `json:"db"`
}

// Sum is a file's size and SHA-1, in hex. A set has only a total size.
type Sum struct {
	Size int64  `json:"size"`
	SHA1 string `json:"sha1,omitempty"`
}

// SumOf writes a digest as manifests hold it.
func SumOf(d transport.Digest) Sum { return Sum{Size: d.Size, SHA1: hex.EncodeToString(d.SHA1[:])} }

// Digest is the reverse of SumOf.
func (s Sum) Digest() transport.Digest {
	d := transport.Digest{Size: s.Size}
	raw, _ := hex.DecodeString(s.SHA1)
	copy(d.SHA1[:], raw)
	return d
}

// Parts describes each data file: a set's shards, or else the backup itself.
func (m *Manifest) Parts() []*Manifest {
	if m.Kind == KindCluster {
		return m.Shards
	}
	return []*Manifest{m}
}

// SumShards fills in a set's totals. The set's data time is that of its oldest shard.
// Its number of keys is unknown if any shard's number is.
func (m *Manifest) SumShards() {
	first := m.Shards[0]
	m.Source = first.Source
	m.Server = first.Server
	m.DataTime = first.DataTime
	m.Keys = new(int64)
	for _, s := range m.Shards {
		m.Stored.Size += s.Stored.Size
		m.Plain.Size += s.Plain.Size
		if s.DataTime.Before(m.DataTime) {
			m.DataTime = s.DataTime
		}
		m.Server.WrongDataDir = cmp.Or(m.Server.WrongDataDir, s.Server.WrongDataDir)
		if m.Verdict != rdb.TooNew {
			m.Verdict = s.Verdict
		}
		if s.Keys == nil || m.Keys == nil {
			m.Keys = nil
		} else {
			*m.Keys += *s.Keys
		}
	}
}

// plainEnding is the ending of a part's data before encryption.
func (m *Manifest) plainEnding() string {
	if m.Shard > 0 {
		return fmt.Sprintf(".shard%d.%s", m.Shard, m.Kind)
	}
	return "." + string(m.Kind)
}

// PlainName is the file name that is stored inside the encrypted data. It ties the data to this ID.
func (m *Manifest) PlainName() string { return m.Name + "-" + string(m.ID) + m.plainEnding() }

// Ending is the ending of a part's data file.
func (m *Manifest) Ending() string {
	if m.Encrypted {
		return m.plainEnding() + ".gpg"
	}
	return m.plainEnding()
}

// SumLine is the content of the .sha1 file, as `sha1sum -c` reads it.
func (m *Manifest) SumLine() []byte {
	return fmt.Appendf(nil, "%s  %s-%s%s\n", m.Stored.SHA1, m.Name, m.ID, m.Ending())
}

// Encode returns the stored form of a manifest or pin. It refuses one that could not be read back.
func Encode[T *Manifest | Pin](value T) ([]byte, error) {
	raw, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return nil, err
	}
	raw = append(raw, '\n')
	if len(raw) > MaxManifestSize {
		return nil, fmt.Errorf("its manifest or pin would take %d MiB, and the limit is %d MiB", len(raw)>>20, MaxManifestSize>>20)
	}
	return raw, nil
}

// Describe records what a walk of the data found.
func (m *Manifest) Describe(content aof.Content) {
	m.Verdict = content.Verdict
	m.Header = content.Header
	m.RDBVersion = content.Version
	m.UsedMemory = content.UsedMemory
	m.Modules = content.Modules
	m.Functions = content.Functions
	m.Databases = []Database{}
	if m.Server.Flavor == "" {
		m.Server.Flavor = content.Flavor
		m.Server.Version = content.Writer
	}
	// In an AOF, commands follow the dump, so the dump's position and key counts are out of date.
	if content.ReplID != "" && !content.IsAOF {
		m.Position = &Position{ID: content.ReplID, Offset: content.ReplOffset, DB: content.ReplDB}
	}
	if content.Verdict == rdb.TooNew || content.Safe.Changes() > 0 {
		return
	}
	m.Keys = &content.Keys
	for _, db := range content.Databases {
		m.Databases = append(m.Databases, Database{Index: db.Index, Keys: db.Keys, Expiring: db.Expiring, Types: db.Types})
	}
}
