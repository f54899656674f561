package restore

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/format/aof"
	"redoubt/internal/format/rdb"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/warning"
	"redoubt/verify"
)

// Source is where data is fetched from.
type Source struct {
	Repo    *repo.Repo
	Keyring repo.Keyring
	Now     func() time.Time
}

// Data is one file of a restore, verified to its last byte.
type Data struct {
	// Path is empty if the bytes were not kept.
	Path     string
	Manifest *catalog.Manifest
	// From is the name of the place, or the loose file's path.
	From    string
	Content aof.Content
	// Time is the moment that the data is as of.
	Time time.Time
	// IsAOF says that the file has commands, which a dump alone would lack.
	IsAOF     bool
	FetchTook time.Duration
	// Replayed counts the journal's writes that Transform added.
	Replayed int64

	// replayedDB is the highest database that the journal selected or named.
	replayedDB int
	// knownUntil is the moment that was asked for, if the journal has no write from Time to then.
	knownUntil time.Time
	// journal is what Transform has yet to replay, or nil.
	journal *journal
}

// highestDB is the highest database that has keys, or that a command selects or names.
func (d Data) highestDB() int {
	highest := max(d.Content.MaxDB, d.replayedDB)
	for _, db := range d.Content.Databases {
		highest = max(highest, db.Index)
	}
	return highest
}

// Fetch downloads and verifies each part of a plan. The journal's segments are fetched
// later, one by one as they are replayed, so that they never lie on the disk together.
func Fetch(ctx context.Context, from Source, plan Plan, to Staging) (all []Data, warnings warning.List, _ error) {
	walk := rdb.Options{Deep: to.Deep, Now: from.Now()}
	if plan.File != "" {
		data, err := stage(to, ".data", func(file *os.File) (*repo.Unpacked, error) {
			return from.unpackLoose(ctx, plan.File, file, walk)
		})
		return []Data{data}, nil, err
	}
	for _, part := range plan.Parts {
		data, err := stage(to, stagedName(part), func(file *os.File) (*repo.Unpacked, error) {
			options := repo.UnpackOptions{Keyring: from.Keyring, Shard: part.Shard, Walk: walk}
			unpacked, fallbacks, err := from.Repo.Unpack(ctx, part.ID, file, options)
			warnings.Add(fallbacks)
			return unpacked, err
		})
		if err != nil {
			return nil, warnings, err
		}
		if plan.Replay != nil {
			data.journal = &journal{from: from, route: *plan.Replay}
			data.knownUntil = stopMoment(plan, from.Now())
		}
		all = append(all, data)
	}
	return all, warnings, nil
}

// stopMoment is when a plan's replay stops. It is zero if the replay runs to the journal's end,
// or if writes before that moment are missing.
func stopMoment(plan Plan, now time.Time) time.Time {
	route := plan.Replay
	switch {
	case route.StopsAtFlush():
		return route.Flush.Time
	case plan.Gap == nil && route.StopTime <= now.Unix():
		return time.Unix(route.StopTime, 0)
	}
	return time.Time{}
}

// stagedName starts with a dot, so that the file is never installed under that name.
func stagedName(part *catalog.Manifest) string {
	if part.Shard == 0 {
		return ".data"
	}
	return ".data-" + strconv.Itoa(part.Shard)
}

// unpackLoose insists on a sound file, since no manifest vouches for it.
func (s Source) unpackLoose(ctx context.Context, path string, file *os.File, walk rdb.Options) (*repo.Unpacked, error) {
	unpacked, err := s.Repo.UnpackLoose(ctx, path, file, repo.UnpackOptions{Keyring: s.Keyring, Walk: walk})
	if err != nil {
		return nil, err
	}
	return unpacked, verify.Loadable(unpacked.Content.Summary)
}

// stage lets unpack fill a new file, or no file if the staging has no directory.
func stage(to Staging, name string, unpack func(*os.File) (*repo.Unpacked, error)) (Data, error) {
	started := time.Now()
	path := ""
	if to.Dir != "" {
		path = filepath.Join(to.Dir, name)
	}
	var unpacked *repo.Unpacked
	err := withFile(path, os.O_CREATE|os.O_EXCL, to.Durable, func(file *os.File) (err error) {
		unpacked, err = unpack(file)
		return err
	})
	if err != nil {
		return Data{}, err
	}
	content := unpacked.Content
	return Data{
		Path:      path,
		Manifest:  unpacked.Manifest,
		From:      unpacked.From,
		Content:   content,
		Time:      unpacked.Manifest.DataTime,
		IsAOF:     content.Commands > 0 || content.Header == "",
		FetchTook: time.Since(started),
	}, nil
}

// withFile opens a file for write to fill. With an empty path, write gets nil.
func withFile(path string, flags int, syncEarly bool, write func(*os.File) error) error {
	if path == "" {
		return write(nil)
	}
	file, err := os.OpenFile(path, os.O_RDWR|flags, 0o600)
	if err != nil {
		return err
	}
	stopSyncing := func() error { return nil }
	if syncEarly {
		stopSyncing = disk.SyncEarly(file)
	}
	writeErr := write(file)
	syncErr := stopSyncing()
	return errors.Join(writeErr, syncErr, file.Close())
}
