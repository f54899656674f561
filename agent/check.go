package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/pgp"
	"redoubt/internal/format/rdb"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
)

// CheckOptions says how deep to look, and what to cut from an AOF.
type CheckOptions struct {
	Deep, Fix, Force bool
	// At and BeforeFlush choose a cut; without Fix it is only shown.
	At          time.Time
	BeforeFlush bool
}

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

// Check validates and describes a dump, an AOF or a backup file. It fails, with
// a result, if that is damaged or truncated and stays so.
func (a *Agent) Check(ctx context.Context, path string, o CheckOptions) (r *CheckResult, err error) {
	walk := rdb.Options{Deep: o.Deep, Largest: 10, Now: a.now()}
	plainAOF := aof.IsSet(path) || namedAOF(path)
	if !plainAOF {
		var u *unpacked
		switch u, err = a.unpackFile(ctx, path, nil, walk); {
		case err == nil:
			r, plainAOF = describeFile(u.content, u.manifest.Encrypted), u.content.IsAOF && !u.packed
		case ctx.Err() != nil, errors.As(err, new(*fs.PathError)), usage.Is(err), errors.Is(err, pgp.ErrPassphrase):
			return nil, err
		default: // the file was read, and its encryption or packing is broken
			r, err = damagedFile(err), nil
		}
	}
	if plainAOF {
		r, err = a.checkAOF(ctx, path, walk, o)
	} else if o.BeforeFlush || !o.At.IsZero() || o.Fix && r.Verdict != rdb.Valid {
		err = errors.New("only a plain AOF can be cut or fixed; restore a backup in place of this file")
	}
	if r == nil {
		return nil, err
	}
	if r.Deep = o.Deep; err == nil && !r.Fixed && (r.Verdict == rdb.Damaged || r.Verdict == rdb.Truncated) {
		err = fmt.Errorf("%s is %s", path, r.Verdict)
	}
	return r, err
}

// namedAOF matters where the bytes cannot tell: an empty file, or damage at the
// very start of the commands.
func namedAOF(path string) bool { return strings.HasSuffix(path, ".aof") }

func damagedFile(err error) *CheckResult {
	return &CheckResult{Verdict: rdb.Damaged, Problem: err.Error(), Databases: []catalog.Database{}}
}

func describeFile(c aof.Content, encrypted bool) *CheckResult {
	var m catalog.Manifest
	m.Describe(aof.Content{Summary: c.Summary})
	r := &CheckResult{
		Verdict: c.Verdict, Problem: c.Problem, Kind: catalog.KindRDB, Keys: m.Keys, Expiring: c.Expiring, Expired: c.Expired,
		Encrypted: encrypted, Size: c.Total, Header: c.Header, Flavor: c.Flavor, Writer: c.Writer, OldestServer: c.OldestServer(),
		Time: c.Created.UTC(), Checksum: c.Checksum, Databases: m.Databases, Modules: c.Modules, Functions: c.Functions,
		Commands: c.Commands, Flushes: c.Safe.Flushes, Trailing: c.Trailing,
	}
	if c.IsAOF {
		r.Kind, r.Trailing = catalog.KindAOF, 0
	}
	for _, k := range c.Largest {
		r.Largest = append(r.Largest, LargeKey(k))
	}
	return r
}

func (a *Agent) checkAOF(ctx context.Context, path string, walk rdb.Options, o CheckOptions) (*CheckResult, error) {
	files, err := aof.Open(path)
	if errors.Is(err, aof.ErrBrokenSet) {
		return damagedFile(err), nil
	} else if err != nil {
		return nil, err
	}
	defer files.Close()
	report, err := files.Check(walk, o.At)
	if err != nil {
		return nil, err
	}
	r := describeFile(report.Content, false)
	r.Files, r.Flushes, r.LastStamp, r.Cut = report.Files, report.Flushes, report.Last, report.Trim
	var chosen *aof.Cut
	if o.BeforeFlush {
		if chosen = report.BeforeFlush; chosen == nil {
			return r, errors.New("the AOF holds no FLUSHALL or FLUSHDB; a rewrite may have dropped it")
		}
	} else if !o.At.IsZero() {
		if chosen, err = report.CutAt(o.At); err != nil {
			return r, err
		}
	}
	r.Cut = cmp.Or(chosen, r.Cut)
	switch {
	case !o.Fix || r.Cut == nil && r.Verdict != rdb.Damaged:
		return r, nil
	case r.Cut == nil:
		return r, errors.New("the dump at the start of the AOF is broken, so no cut can mend it; restore a backup")
	case r.Verdict == rdb.Damaged && !o.Force && (chosen == nil || o.BeforeFlush):
		return r, fmt.Errorf("this is damage, not a cut tail: fixing it discards %d bytes, and takes --force", r.Cut.Lost)
	}
	j := a.openPlaces()
	for _, dir := range files.ServerDirs() {
		if err := j.checkUnused(ctx, dir); err != nil {
			return r, err
		}
	}
	r.Kept, err = files.Apply(r.Cut, ".before-fix-"+string(catalog.NewID(a.now(), nil)))
	r.Fixed = err == nil
	return r, err
}
