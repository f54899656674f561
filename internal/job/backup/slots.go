package backup

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo/catalog"
)

// This file gives a shard's file exactly the keys of the shard's slots, while a slot is between
// two nodes. Every reader of a set then finds each key once, in the file of the slot's owner.

// readerOf reads a dump from its start, and leaves the snapshot's own read position alone.
func readerOf(snap *source.Snapshot) io.Reader {
	return io.NewSectionReader(snap.ReadCloser.(io.ReaderAt), 0, snap.Size)
}

// isImporting reports whether a snapshot has keys from an atomic migration that is not over. Their
// owner still has them all, and Valkey cannot load such a dump outside a cluster.
func isImporting(snap *source.Snapshot) bool {
	return snap.Kind == catalog.KindRDB && rdb.ImportsSlots(readerOf(snap))
}

// retakeImporting replaces the snapshot of a single node that is importing. Its slots at the
// moment of a snapshot are known only if they are the same before and after.
func retakeImporting(ctx context.Context, from source.Options, first *source.Snapshot) (*source.Snapshot, *cluster.Slots, error) {
	const copiesKept = "the dump has copies of keys from a slot migration that was not over, " +
		"and Valkey cannot load it outside a cluster; back up again after the migration"
	if first.Method == source.File {
		first.Warnings.Addf(copiesKept)
		return first, nil, nil
	}
	before, err := ownSlots(ctx, from)
	if err != nil {
		first.Warnings.Addf("%s (%v)", copiesKept, err)
		return first, nil, nil
	}
	_ = first.Close() // The snapshot was only read.

	snap, err := source.Take(ctx, from)
	if err != nil || !isImporting(snap) {
		return snap, nil, err
	}
	after, err := ownSlots(ctx, from)
	if err == nil && !slices.Equal(before, after) {
		err = errors.New("a slot changed hands during the snapshot, so it could lack keys; run the backup again")
	}
	if err != nil {
		return nil, nil, errors.Join(err, snap.Close())
	}
	return snap, &before, nil
}

func ownSlots(ctx context.Context, from source.Options) (cluster.Slots, error) {
	ctx, cancel := from.WithTimeout(ctx)
	defer cancel()
	return cluster.AskOwnSlots(ctx, from.Address)
}

// mergeDumps returns snap with other content, which is made as it is read. Closing the result
// leaves snap open.
func mergeDumps(snap *source.Snapshot, first rdb.Selection, others ...rdb.Selection) *source.Snapshot {
	reader, writer := io.Pipe()
	go func() { writer.CloseWithError(rdb.Merge(writer, first, others...)) }()
	merged := *snap
	merged.ReadCloser = reader
	return &merged
}

// A keyID stands for a key's database and name, in little memory.
type keyID [16]byte

func idOf(n rdb.Name) keyID {
	named := binary.AppendUvarint(nil, uint64(n.DB))
	sum := sha256.Sum256(append(named, n.Key...))
	return keyID(sum[:len(keyID{})])
}

// strays are the keys that other nodes hold of one shard's slots.
type strays struct {
	slots cluster.Slots
	// wanted has the strays that are not in the shard's file yet.
	wanted map[keyID]bool
}

// gather returns the snapshot of a shard with the keys of its slots that hosts have, and
// without any key of another slot.
func gather(snap *source.Snapshot, slots cluster.Slots, hosts []*source.Snapshot) (*source.Snapshot, error) {
	s := &strays{slots: slots, wanted: map[keyID]bool{}}
	var others []rdb.Selection
	for _, host := range hosts {
		if err := rdb.Merge(io.Discard, rdb.Selection{Dump: readerOf(host), Keep: s.note}); err != nil {
			return nil, err
		}
		others = append(others, rdb.Selection{Dump: readerOf(host), Keep: s.take})
	}
	header, err := rdb.Peek(readerOf(snap))
	if err != nil {
		return nil, err
	}
	savedBy := header.Created.Add(time.Second) // The dump gives only the second.
	keepOwn := func(n rdb.Name) bool { return s.keepOwn(n, savedBy) }
	return mergeDumps(snap, rdb.Selection{Dump: readerOf(snap), Keep: keepOwn}, others...), nil
}

// note remembers a stray, and selects nothing.
func (s *strays) note(n rdb.Name) bool {
	if s.slots.Has(cluster.Slot(n.Key)) {
		s.wanted[idOf(n)] = true
	}
	return false
}

// keepOwn decides on one of the owner's keys. If two nodes have a key, clients see the owner's,
// unless that has expired.
func (s *strays) keepOwn(n rdb.Name, savedBy time.Time) bool {
	if !s.slots.Has(cluster.Slot(n.Key)) {
		return false
	}
	if len(s.wanted) == 0 {
		return true
	}
	id := idOf(n)
	expired := !n.Expiry.IsZero() && n.Expiry.Before(savedBy)
	if expired {
		return !s.wanted[id]
	}
	delete(s.wanted, id)
	return true
}

// take selects each stray that is still wanted, once.
func (s *strays) take(n rdb.Name) bool {
	if !s.slots.Has(cluster.Slot(n.Key)) {
		return false
	}
	id := idOf(n)
	wanted := s.wanted[id]
	delete(s.wanted, id)
	return wanted
}
