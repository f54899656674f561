package load

import (
	"context"
	"math"
	"strconv"

	"redoubt/internal/format/rdb"
)

// A piece has at most about this many bytes and elements, which a server takes in about 10 ms.
const (
	pieceBytes    = 256 << 10
	pieceElements = 2048
)

// A builder turns the elements of one value into pieces for a temporary key.
type builder struct {
	*temporaryKey
	typ rdb.Type
	// nowMS is a time before which fields have expired.
	nowMS int64

	// These count the elements of the piece, and the elements and bytes that were sent before it.
	elements, sentElements, sentBytes int64
	// pieceLastsUntilMS is when the last element of the piece expires.
	pieceLastsUntilMS int64

	stream streamBuilder
	// arrayCursor is where ARINSERT goes on, if that is set.
	arrayCursor string
	// number is room for the text of one number.
	number [32]byte
}

// add takes the next element of the value.
func (b *builder) add(ctx context.Context, e *rdb.Element) error {
	if e.LastsUntilMS() <= b.nowMS {
		return nil
	}
	if err := b.makeRoom(ctx, e); err != nil {
		return err
	}
	switch e.Kind {
	case rdb.StringPiece:
		b.piece.extend("APPEND", b.name, e.Value)
		b.piece.finish()
	case rdb.ListItem:
		b.piece.extend("RPUSH", b.name, e.Value)
	case rdb.SetMember:
		b.piece.extend("SADD", b.name, e.Name)
	case rdb.ZSetMember:
		b.piece.extend("ZADD", b.name, appendScore(b.number[:0], e.Score), e.Name)
	case rdb.HashField:
		b.addField(e)
	case rdb.ArrayItem:
		b.piece.extend("ARMSET", b.name, strconv.AppendUint(b.number[:0], e.Index, 10), e.Value)
	case rdb.ArrayCursor:
		b.arrayCursor = strconv.FormatUint(e.Index+1, 10)
	default:
		b.stream.add(e)
	}
	return nil
}

// makeRoom sends the piece if e does not fit in it, and counts e as a part of the piece.
func (b *builder) makeRoom(ctx context.Context, e *rdb.Element) error {
	size := len(e.Name) + len(e.Value)
	for _, field := range e.Fields {
		size += len(field)
	}
	if b.elements >= pieceElements || b.piece.size()+size > pieceBytes {
		if err := b.flush(ctx); err != nil {
			return err
		}
	}
	b.elements++
	b.pieceLastsUntilMS = max(b.pieceLastsUntilMS, e.LastsUntilMS())
	return nil
}

func (b *builder) addField(e *rdb.Element) {
	b.piece.extend("HSET", b.name, e.Name, e.Value)
	if e.Expires {
		b.piece.add("HPEXPIREAT", b.name, strconv.FormatInt(e.ExpiryMS, 10), "FIELDS", "1", string(e.Name))
	}
}

// appendScore appends the shortest text that a server reads as exactly that score.
func appendScore(text []byte, score float64) []byte {
	switch {
	case math.IsInf(score, 1):
		return append(text, "inf"...)
	case math.IsInf(score, -1):
		return append(text, "-inf"...)
	}
	return strconv.AppendFloat(text, score, 'g', -1, 64)
}

// flush sends the piece, unless it is empty.
func (b *builder) flush(ctx context.Context) error {
	if b.elements == 0 {
		return nil
	}
	size := int64(b.piece.size())
	need := costOf(size, size, b.elements)
	b.sentElements += b.elements
	b.sentBytes += size
	b.elements = 0
	need.memory += b.suddenGrowth()
	err := b.sendPiece(ctx, need)
	b.lastsUntilMS = max(b.lastsUntilMS, b.pieceLastsUntilMS)
	return err
}

// suddenGrowth is the memory that a server may allocate ahead for the value, in any one command.
func (b *builder) suddenGrowth() int64 {
	switch b.typ {
	case rdb.String:
		const spareRoom = 1 << 20
		return b.sentBytes/4 + spareRoom
	case rdb.Hash, rdb.Set, rdb.ZSet:
		return b.sentElements * tableBytesPerEntry
	default:
		return 0
	}
}

// finish sends what is left of the value.
func (b *builder) finish(ctx context.Context) error {
	if b.arrayCursor != "" {
		// The array must exist first.
		b.piece.add("ARSEEK", b.name, b.arrayCursor)
	}
	return b.flush(ctx)
}
