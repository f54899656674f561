package load

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"redoubt/internal/format/rdb"
)

// A lookahead reads a dump a second time, ahead of the restore, for what follows the entries of each large stream.
// It reads nothing until it is first asked.
type lookahead struct {
	// next gives an element with the offset of its key. A nil element ends a stream.
	next func() (int64, *rdb.Element, bool)
	stop func()
	err  error
}

var errLookaheadEnded = errors.New("the dump has changed during the restore")

func (j *job) newLookahead(ctx context.Context, dump int) *lookahead {
	l := &lookahead{}
	l.next, l.stop = iter.Pull2(func(yield func(int64, *rdb.Element) bool) {
		give := func(e *rdb.Entry, element *rdb.Element) error {
			isEntry := element != nil && element.Kind == rdb.StreamEntry
			if isEntry || yield(e.Offset, element) {
				return nil
			}
			return errLookaheadEnded
		}
		x := rdb.Export{Measure: true}
		x.Want = func(e *rdb.Entry) bool { return e.Type == rdb.Stream && j.planOf(dump, e) == sendInPieces }
		x.Divide = func(e *rdb.Entry) (func(*rdb.Element) error, error) {
			return func(element *rdb.Element) error { return give(e, element) }, nil
		}
		x.Key = func(e *rdb.Entry) error { return give(e, nil) }
		l.err = j.export(ctx, dump, x, nil)
	})
	return l
}

// visit gives take the elements of the stream at that offset, but for its entries.
func (l *lookahead) visit(stream int64, take func(*rdb.Element) error) error {
	for {
		offset, element, more := l.next()
		switch {
		case !more:
			return cmp.Or(l.err, errLookaheadEnded)
		case offset != stream:
			// The restore has left out this earlier stream, or a part of it.
			continue
		case element == nil:
			return nil
		}
		if err := take(element); err != nil {
			return err
		}
	}
}
