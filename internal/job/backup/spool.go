package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"redoubt/internal/ctxio"
	"redoubt/internal/disk"
	"redoubt/internal/format/aof"
	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
	"redoubt/verify"
)

// Spooler writes the stored form of snapshots into the work directory.
type Spooler struct {
	Work   *workdir.Dir
	Packer repo.Packer
	// MakeRoom frees space in a full store, and reports whether it could. It may be nil.
	MakeRoom func() bool
	Progress repo.Progress
	Now      func() time.Time
}

// spool writes one snapshot to a new file, and fills in the rest of its manifest.
func (s Spooler) spool(ctx context.Context, snap *source.Snapshot, m *catalog.Manifest) (*os.File, warning.List, error) {
	if snap.ServerDir != "" {
		s.Work.NoteServerDump(snap.ServerDir, snap.Size)
	}
	out, err := s.Work.NewSpoolFile(s.MakeRoom)
	if err != nil {
		return nil, nil, fmt.Errorf("write to the local store: %w", err)
	}
	stopSyncing := disk.SyncEarly(out.File)
	warnings, err := s.encode(ctx, snap, out, m)
	syncErr := stopSyncing()
	if err != nil || syncErr != nil {
		return nil, warnings, errors.Join(err, syncErr, out.File.Close(), os.Remove(out.File.Name()))
	}
	return out.File, warnings, nil
}

// encode is the one pass over a snapshot, which is walked as it is packed.
func (s Spooler) encode(ctx context.Context, snap *source.Snapshot, to io.Writer, m *catalog.Manifest) (warning.List, error) {
	bar := s.Progress("backup", snap.Size)
	defer bar.Close()
	var content aof.Content
	err := s.Packer.Pack(to, m, func(plain io.Writer) (err error) {
		from := io.TeeReader(ctxio.Reader(ctx, snap), io.MultiWriter(plain, bar))
		content, err = aof.Walk(from, rdb.Options{Now: s.Now()}, m.Kind == catalog.KindAOF, nil)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("store the snapshot: %w", err)
	}
	if err := verify.Loadable(content.Summary); err != nil {
		return nil, fmt.Errorf("%s was not stored: %w", snap.Path, err)
	}

	warnings := snap.Warnings
	if content.Verdict == rdb.TooNew {
		warnings.Addf("the dump's format is too-new for this version of Redoubt, so it is stored without being walked: %s", content.Problem)
	}
	describe(m, snap, content)
	empty := m.Keys != nil && *m.Keys == 0
	if empty && history.IsCutOffPrimary(m) {
		return warnings, errors.New("not backed up: this primary is empty, and has lost its replicas and Sentinels. " +
			"If it is meant to be alone, back it up once with --role any")
	}
	if empty && m.Server.CutOff {
		return warnings, errors.New("the server is an empty replica with no link to its primary; its emptiness must not become the latest backup")
	}
	return warnings, nil
}

// describe records what is known of a snapshot and its server.
func describe(m *catalog.Manifest, snap *source.Snapshot, content aof.Content) {
	m.Source = string(snap.Method)
	m.Server = snap.Server
	wrongDir := snap.WrongDataDir(content.Summary)
	m.Server.WrongDataDir = cmp.Or(wrongDir, m.Server.WrongDataDir)
	m.GapSince = snap.GapSince
	m.GapKeys = snap.GapKeys
	m.Describe(content)
	if m.Keys == nil && m.Kind == catalog.KindAOF {
		m.Keys = snap.LiveKeys()
	}
	// The data cannot be newer than the backup, whatever the server's clock says.
	seconds := min(snap.DataTime(content.Summary).Unix(), m.ID.Time().Unix())
	m.DataTime = time.Unix(seconds, 0).UTC()
}
