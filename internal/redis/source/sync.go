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

// Scratch is a file that has no name, so its unencrypted data disappears with the process,
// even at kill -9. Writer writes to File, and guards the disk's reserve of free space.
type Scratch struct {
	io.Writer
	File *os.File
}

// takeBySync receives a snapshot as a replica would.
func takeBySync(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	if err := CheckSync(ctx, s, o); err != nil {
		return nil, err
	}
	link, err := s.Link(ctx, true)
	if err != nil {
		return nil, err
	}
	defer link.Conn.Close()
	stopWatching := context.AfterFunc(ctx, func() { _ = link.Conn.Close() })
	defer stopWatching()
	if _, err := link.PSync("", 0); err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return Receive(ctx, link, o)
}

// CheckSync waits until the server can give a snapshot. A server without diskless sync
// saves the snapshot first, so its disk is checked if the disk can be seen from here.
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
		return nil // The disk cannot be seen from here.
	}
	return at.checkRoomToSave(info)
}

// Receive stores the snapshot that PSync has announced in a scratch file, as fast as the disk allows.
func Receive(ctx context.Context, l *conn.Link, o Options) (*Snapshot, error) {
	snap := &Snapshot{
		Path:   "the snapshot from " + l.Server.Address.String(),
		Kind:   catalog.KindRDB,
		Method: Sync,
		Taken:  o.Now(), // The server announces a snapshot as it forks.
	}
	scratch, err := o.Scratch()
	if err != nil {
		return nil, err
	}
	snap.ReadCloser = scratch.File
	snap.Size, err = download(l, scratch)
	if err != nil {
		cause := cmp.Or(context.Cause(ctx), err)
		return nil, errors.Join(fmt.Errorf("receive %s: %w", snap.Path, cause), snap.Close())
	}
	if info, err := l.Server.ReadInfo(ctx); err == nil {
		snap.Server = describe(ctx, l.Server, info)
		snap.Server.CutOff = false // The server had its primary when it forked.
	}
	if at, err := locate(ctx, l.Server, o); err == nil {
		snap.ServerDir = at.dir
	}
	return snap, nil
}

// download copies the snapshot into scratch, and rewinds the file for reading.
func download(l *conn.Link, scratch Scratch) (size int64, err error) {
	err = l.ReadSnapshot(scratch)
	if errors.Is(err, io.EOF) {
		return 0, errors.New("the server broke off; its log says why " +
			"(it stopped, or see repl-timeout and client-output-buffer-limit)")
	}
	if err != nil {
		return 0, err
	}
	size, err = scratch.File.Seek(0, io.SeekCurrent)
	if err != nil {
		return 0, err
	}
	_, err = scratch.File.Seek(0, io.SeekStart)
	return size, err
}
