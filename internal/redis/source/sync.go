package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"redoubt/internal/redis/conn"
	"redoubt/internal/repo/catalog"
)

// Scratch is a file that has no name, so its unencrypted data disappears with the process,
// even at kill -9. Writer writes to File, and guards the disk's reserve of free space.
type Scratch struct {
	io.Writer
	File *os.File
}

// ErrEarlierSave means that the server offered a save that had begun for another replica.
var ErrEarlierSave = errors.New("the server offered a snapshot from before its latest writes")

// takeBySync receives a snapshot as a replica would.
func takeBySync(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
	for {
		snap, err := syncOnce(ctx, s, o)
		if !errors.Is(err, ErrEarlierSave) {
			return snap, err
		}
		// That offer cost the server no fork, so there is no limit on tries but the time.
		o.Log.Info("asking for another snapshot", "reason", err)
		if err := conn.Pause(ctx); err != nil {
			return nil, fmt.Errorf("waiting for a snapshot with the latest writes: %w", err)
		}
	}
}

func syncOnce(ctx context.Context, s *conn.Server, o Options) (*Snapshot, error) {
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
	if _, err := RequestSnapshot(ctx, link); err != nil {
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
	at, _ := locate(ctx, s, o) // What little can be seen from here is checked.
	if err := at.checkSave(ctx, s, info); err != nil {
		return fmt.Errorf("%w; with `repl-diskless-sync yes`, a sync would need no save", err)
	}
	return nil
}

// RequestSnapshot has the server announce a snapshot that holds all its writes so far.
func RequestSnapshot(ctx context.Context, l *conn.Link) (conn.Start, error) {
	// A server lets a newcomer share the save that it is making for another replica.
	before, err := l.Server.Await(ctx, "the save for another replica to end", func(i conn.Info) bool {
		return !savesForReplica(i)
	})
	if err != nil {
		return conn.Start{}, err
	}
	start, err := l.PSync("", 0)
	if err != nil {
		return start, err
	}
	return start, CheckCurrent(start, before)
}

func savesForReplica(info conn.Info) bool {
	if info["rdb_bgsave_in_progress"] != "1" {
		return false
	}
	for n := range info.Int("connected_slaves") {
		if strings.Contains(info[fmt.Sprint("slave", n)], "state=wait_bgsave") {
			return true
		}
	}
	return false
}

// CheckCurrent fails with ErrEarlierSave if the announced snapshot is older than an INFO from before it.
func CheckCurrent(start conn.Start, before conn.Info) error {
	sameHistory := start.ID == before["master_replid"]
	if sameHistory && start.Offset < before.Int("master_repl_offset") {
		return ErrEarlierSave
	}
	return nil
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
	// The snapshot is whole, so a server that stays busy only leaves it without a description.
	ctx, cancel := o.WithTimeout(ctx)
	defer cancel()
	if info, err := l.Server.Ready(ctx); err == nil {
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
