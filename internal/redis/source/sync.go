package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// Scratch is a file that has no name, so that its plain data goes with the
// process, even at kill -9. Writes go through a guard of the disk's reserve.
type Scratch struct {
	io.Writer
	File *os.File
}

// syncDump receives a snapshot as a replica would.
func syncDump(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	if err := CheckSync(ctx, s, o); err != nil {
		return nil, err
	}
	link, err := s.Link(ctx, true)
	if err != nil {
		return nil, err
	}
	defer link.Conn.Close()
	defer context.AfterFunc(ctx, func() { _ = link.Conn.Close() })()
	if _, err := link.PSync("", 0); err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return Receive(ctx, link, o)
}

// CheckSync waits until the server can give a snapshot. One that is not set to
// diskless sync saves it first, so its disk is checked if it can be seen.
func CheckSync(ctx context.Context, s *conn.Server, o Options) error {
	info, err := s.Ready(ctx)
	if err != nil {
		return err
	}
	if info.CutOff() {
		return fmt.Errorf("the replica at %s has lost its primary, and gives no snapshot until it is back", s.Address)
	}
	if diskless, _ := s.Setting(ctx, "repl-diskless-sync"); diskless == "yes" {
		return nil
	}
	at, err := locate(ctx, s, o)
	if err != nil {
		return nil
	}
	return checkRoom(at.dir, SaveSize(at.path(), info))
}

// Receive takes the snapshot that PSync has announced, at the disk's speed.
func Receive(ctx context.Context, l *conn.Link, o Options) (*Snapshot, error) {
	// The announcement comes as the server forks.
	snap := &Snapshot{Path: "the snapshot from " + l.Server.Address.String(), Kind: catalog.KindRDB, Method: Sync, Taken: o.Now()}
	scratch, err := o.Scratch()
	if err != nil {
		return nil, err
	}
	snap.ReadCloser = scratch.File
	if err = l.ReadSnapshot(scratch); errors.Is(err, io.EOF) {
		err = errors.New("the server broke off; its log says why (it stopped, or see repl-timeout and client-output-buffer-limit)")
	}
	if err == nil {
		snap.Size, err = scratch.File.Seek(0, io.SeekCurrent)
	}
	if err == nil {
		_, err = scratch.File.Seek(0, io.SeekStart)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("receive %s: %w", snap.Path, cmp.Or(context.Cause(ctx), err)), snap.Close())
	}
	if info, err := l.Server.ReadInfo(ctx); err == nil {
		snap.Server = describe(ctx, l.Server, info)
		snap.Server.CutOff = false // it had its primary when it forked
	}
	if at, err := locate(ctx, l.Server, o); err == nil {
		snap.ServerDir = at.dir
	}
	return snap, nil
}

// StreamDB is the database selected in the stream at the snapshot's position.
func (s *Snapshot) StreamDB() int { return s.head().ReplDB }
