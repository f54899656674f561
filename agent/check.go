package agent

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"redoubt/internal/catalog"
	"redoubt/internal/config"
	"redoubt/internal/pgp"
	"redoubt/internal/rdb"
)

// CheckResult describes one file.
type CheckResult struct {
	Verdict rdb.Verdict `json:"verdict"`
	Problem string      `json:"problem,omitempty"`
	// Keys is nil when the format is too new to count them.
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
}

// LargeKey is a key and the bytes that it takes in the dump.
type LargeKey struct {
	DB    int      `json:"db"`
	Key   string   `json:"key"`
	Type  rdb.Type `json:"type"`
	Bytes int64    `json:"bytes"`
}

// Check validates and describes a dump or a backup file.
func (a *Agent) Check(ctx context.Context, path string, deep bool) (*CheckResult, error) {
	u, err := a.unpackFile(ctx, path, nil, rdb.Options{Deep: deep, Largest: 10, Now: a.now()})
	switch {
	case err == nil:
	case ctx.Err() != nil, errors.As(err, new(*fs.PathError)), errors.As(err, new(config.Error)), errors.Is(err, pgp.ErrPassphrase):
		return nil, err
	default: // the file was read, and its encryption or packing is broken
		return &CheckResult{Verdict: rdb.Damaged, Problem: err.Error(), Databases: []catalog.Database{}}, nil
	}
	c, m := u.content, u.manifest
	m.Describe(c)
	r := &CheckResult{
		Verdict: c.Verdict, Problem: c.Problem, Keys: m.Keys, Expiring: c.Expiring, Expired: c.Expired,
		Encrypted: m.Encrypted, Deep: deep, Size: c.Size, Trailing: c.Trailing, Header: c.Header, Flavor: c.Flavor, Writer: c.Writer,
		OldestServer: rdb.OldestServer(c.Header), Time: c.Created.UTC(), Checksum: c.Checksum, Databases: m.Databases, Modules: c.Modules, Functions: c.Functions,
	}
	for _, k := range c.Largest {
		r.Largest = append(r.Largest, LargeKey(k))
	}
	return r, nil
}
