package inspect

import (
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/rdb"
	"redoubt/internal/repo/catalog"
)

// CheckResult describes one file, or the files of one AOF.
type CheckResult struct {
	Verdict rdb.Verdict  `json:"verdict"`
	Problem string       `json:"problem,omitempty"`
	Kind    catalog.Kind `json:"kind,omitempty"`
	// Keys is nil when the format is too new to count them. For an AOF, the keys
	// are those of the dump that it starts with.
	Keys         *int64             `json:"keys"`
	Expiring     int64              `json:"expiring"`
	Expired      int64              `json:"expired"`
	Encrypted    bool               `json:"encrypted"`
	Deep         bool               `json:"deep"`
	Size         int64              `json:"size"`
	Trailing     int64              `json:"trailing_bytes,omitempty"`
	Header       string             `json:"header,omitempty"`
	Flavor       string             `json:"flavor,omitempty"`
	Writer       string             `json:"writer,omitempty"`
	OldestServer string             `json:"oldest_server,omitempty"`
	Time         time.Time          `json:"time,omitzero"`
	Checksum     rdb.Checksum       `json:"checksum,omitempty"`
	Databases    []catalog.Database `json:"databases"`
	Modules      []string           `json:"modules,omitempty"`
	Functions    int                `json:"functions,omitempty"`
	Largest      []LargeKey         `json:"largest,omitempty"`

	Files     []string  `json:"files,omitempty"`
	Commands  int64     `json:"commands,omitempty"`
	Flushes   int64     `json:"flushes,omitempty"`
	LastStamp time.Time `json:"last_timestamp,omitzero"`
	// Cut is where --fix would end the AOF, or did if Fixed.
	Cut   *aof.Cut `json:"cut,omitempty"`
	Fixed bool     `json:"fixed,omitempty"`
	Kept  []string `json:"kept,omitempty"`
}

// LargeKey is a key and the bytes that it takes in the dump.
type LargeKey struct {
	DB    int      `json:"db"`
	Key   string   `json:"key"`
	Type  rdb.Type `json:"type"`
	Bytes int64    `json:"bytes"`
}

func describeDamage(err error) *CheckResult {
	return &CheckResult{Verdict: rdb.Damaged, Problem: err.Error(), Databases: []catalog.Database{}}
}

func describeContent(c aof.Content) *CheckResult {
	// The counts are those of the dump alone, also in an AOF that goes on after it.
	var counted catalog.Manifest
	counted.Describe(aof.Content{Summary: c.Summary})
	r := &CheckResult{
		Verdict:      c.Verdict,
		Problem:      c.Problem,
		Kind:         catalog.KindRDB,
		Keys:         counted.Keys,
		Expiring:     c.Expiring,
		Expired:      c.Expired,
		Size:         c.Total,
		Trailing:     c.Trailing,
		Header:       c.Header,
		Flavor:       c.Flavor,
		Writer:       c.Writer,
		OldestServer: c.OldestServer(),
		Time:         c.Created.UTC(),
		Checksum:     c.Checksum,
		Databases:    counted.Databases,
		Modules:      c.Modules,
		Functions:    c.Functions,
		Commands:     c.Commands,
		Flushes:      c.Safe.Flushes,
	}
	if c.IsAOF {
		r.Kind = catalog.KindAOF
		r.Trailing = 0
	}
	for _, key := range c.Largest {
		r.Largest = append(r.Largest, LargeKey(key))
	}
	return r
}
