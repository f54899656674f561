package catalog

import (
	"encoding/hex"
	"encoding/json"
	"errors"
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
	// MaxManifestSize bounds what is read from a place as a manifest or a pin.
	MaxManifestSize = 4 << 20
)

// Why a manifest cannot be used.
var (
	ErrNewerFormat = errors.New("written by a newer Redoubt")
	ErrBadManifest = errors.New("the manifest is damaged")
)

// Kind is what a backup's plain bytes are.
type Kind string

// An AOF backup is the server's AOF, joined into one loadable file. A cluster's
// is a set, with one file for each shard.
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
	// Keys is nil when they could not be counted. For an AOF with commands in it,
	// it is the server's count at about that time, and Databases is empty.
	Keys      *int64     `json:"keys"`
	Databases []Database `json:"databases,omitzero"`
	Modules   []string   `json:"modules,omitempty"`
	Functions int        `json:"functions,omitempty"`

	Server   Server    `json:"server,omitzero"`
	Position *Position `json:"replication,omitempty"`
	// Shards describes each file of a set. Shard is its number, from 1.
	Shards []*Manifest `json:"shards,omitempty"`
	Shard  int         `json:"shard,omitempty"`
	// Slots are the first and last of each range that a cluster's node owned.
	Slots [][2]int `json:"slots,omitempty"`
	// GapSince marks a backup that starts the journal anew, after it broke off then.
	GapSince time.Time `json:"gap_since,omitzero"`
	// GapKeys is how many keys the server had then.
	GapKeys int64 `json:"gap_keys,omitempty"`
	// Segment is set for a part of the journal, which has no snapshot's fields.
	Segment *segment.Summary `json:"journal,omitempty"`
}

// Database counts the keys of one database.
type Database struct {
	Index    int                `json:"index"`
	Keys     int64              `json:"keys"`
	Expiring int64              `json:"expiring"`
	Types    map[rdb.Type]int64 `json:"types"`
}

// Server is what was known of the server. Empty fields were not to be had.
type Server struct {
	Flavor     string `json:"flavor,omitempty"`
	Version    string `json:"version,omitempty"`
	Role       string `json:"role,omitempty"`
	AppendOnly *bool  `json:"appendonly,omitempty"`
	Save       string `json:"save,omitempty"`
	Cluster    bool   `json:"cluster,omitempty"`
	// CutOff marks a replica that had lost its primary.
	CutOff bool `json:"cut_off,omitempty"`
	FileNames
}

// FileNames are the names of a server's data files.
type FileNames struct {
	Dump   string `json:"dbfilename,omitempty"`
	AOF    string `json:"appendfilename,omitempty"`
	AOFDir string `json:"appenddirname,omitempty"`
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

func (s Sum) valid() bool { return s.Size > 0 && SumOf(s.Digest()) == s }

// Parts describes each data file: a set's shards, or else the backup itself.
func (m *Manifest) Parts() []*Manifest {
	if m.Kind == KindCluster {
		return m.Shards
	}
	return []*Manifest{m}
}

func (m *Manifest) partsValid() bool {
	for i, part := range m.Parts() {
		if part == nil || part.Name != m.Name || part.ID != m.ID || !part.Stored.valid() || !part.Plain.valid() ||
			part.Kind != KindRDB && part.Kind != KindAOF || part.Shard != map[bool]int{true: i + 1}[m.Kind == KindCluster] {
			return false
		}
	}
	return len(m.Parts()) > 0
}

// SumShards fills in a set's totals.
func (m *Manifest) SumShards() {
	first := m.Shards[0]
	m.Source, m.Server, m.DataTime, m.Keys = first.Source, first.Server, first.DataTime, new(int64)
	for _, s := range m.Shards {
		m.Stored.Size, m.Plain.Size = m.Stored.Size+s.Stored.Size, m.Plain.Size+s.Plain.Size
		if s.DataTime.Before(m.DataTime) {
			m.DataTime = s.DataTime
		}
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

// PlainName is the name inside the encryption, which ties the bytes to this ID.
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

// Encode gives the stored form of a manifest or pin.
func Encode[T *Manifest | Pin](value T) ([]byte, error) {
	raw, err := json.MarshalIndent(value, "", "  ")
	return append(raw, '\n'), err
}

// ParseManifest reads the manifest stored for ref. Its content is not trusted.
func ParseManifest(raw []byte, ref Ref) (*Manifest, error) {
	var head struct {
		Format int `json:"format"`
	}
	if err := json.Unmarshal(raw, &head); err == nil && head.Format > Format {
		return nil, fmt.Errorf("%w in format %d, and this one reads up to %d: upgrade Redoubt", ErrNewerFormat, head.Format, Format)
	}
	var m Manifest
	switch err := json.Unmarshal(raw, &m); {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrBadManifest, err)
	case m.Format < 1 || !m.partsValid():
		return nil, fmt.Errorf("%w: it lacks a format, kind, size or SHA-1", ErrBadManifest)
	case (ref.Tier == Journal) != (m.Segment != nil && len(m.Segment.Histories) > 0):
		return nil, fmt.Errorf("%w: it mistakes a backup for a part of the journal, or the reverse", ErrBadManifest)
	case m.Name != ref.Name || m.ID != ref.ID:
		return nil, fmt.Errorf("%w: it describes another backup, %.60q of %.60q", ErrBadManifest, m.ID, m.Name)
	}
	return &m, nil
}

// Describe records what a walk of the data found.
func (m *Manifest) Describe(content aof.Content) {
	m.Verdict, m.Header, m.RDBVersion, m.UsedMemory = content.Verdict, content.Header, content.Version, content.UsedMemory
	m.Modules, m.Functions, m.Databases = content.Modules, content.Functions, []Database{}
	if m.Server.Flavor == "" {
		m.Server.Flavor, m.Server.Version = content.Flavor, content.Writer
	}
	// After commands, the dump's position and counts no longer hold.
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
