// Package aof reads the stream of commands that append-only files and the
// replication link share, and checks, copies and trims such files. No length
// read from the stream is ever allocated.
package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// Verb is what an item of the stream means for the data.
type Verb uint8

// The verbs.
const (
	Write Verb = iota // any command that is not named below
	Flush             // FLUSHALL or FLUSHDB
	Select
	Multi
	Exec
	Noise // a command that is sent to replicas, but changes nothing
	Note  // an annotation
)

// Why a stream ends badly. Errors of the source itself pass unchanged.
var (
	ErrCut    = errors.New("it ends inside a command")
	ErrSyntax = errors.New("broken framing")
)

const (
	// Arguments are kept only up to this size and number. That is enough for the
	// name, the key and the options of any command that we look into.
	maxKeptArg  = 4 << 10
	maxKeptArgs = 8

	maxNote         = 1 << 10
	maxLengthDigits = 12
	// maxPending is how many bytes of a command are collected before they are passed on.
	maxPending = 64 << 10

	// BufferSize suits the bufio.Reader under a Scanner.
	BufferSize = 256 << 10
)

const crlf = "\r\n"

// Item is one command or annotation. It is valid until the next is read.
type Item struct {
	Verb Verb
	Size int64
	// Args are the first arguments, the name included. An argument that is too long
	// to keep is nil. For a Note, the only argument is the text after the #.
	Args [][]byte
}

// Is reports whether the command has that name, in any case.
func (it *Item) Is(name string) bool {
	return len(it.Args[0]) == len(name) && bytes.EqualFold(it.Args[0], []byte(name))
}

// Route says where an item's bytes go, or nil for nowhere. It is asked before
// the item is whole.
type Route func(Verb) io.Writer

// A reader splits a stream into items.
type reader struct {
	src     *bufio.Reader
	item    Item
	pending []byte // bytes of the item that are read but not yet passed on
	kept    []byte // the memory behind item.Args
}

func verbOf(name []byte) Verb {
	var upper [len("FLUSHALL")]byte // no name below is longer
	if len(name) > len(upper) {
		return Write
	}
	for i, c := range name {
		upper[i] = c &^ ('a' - 'A') // clear the bit that makes a letter lower case
	}
	switch string(upper[:len(name)]) {
	case "SELECT":
		return Select
	case "MULTI":
		return Multi
	case "EXEC":
		return Exec
	case "FLUSHALL", "FLUSHDB":
		return Flush
	case "PING", "REPLCONF", "PUBLISH", "SPUBLISH":
		return Noise
	}
	return Write
}

// next reads one item. It returns io.EOF only between two items.
func (r *reader) next(route Route) (*Item, error) {
	first, err := r.src.Peek(1)
	if err != nil {
		return nil, err
	}
	if r.kept == nil {
		r.kept = make([]byte, 0, maxKeptArgs*maxKeptArg)
	}
	r.item = Item{Args: r.item.Args[:0]}
	r.pending = r.pending[:0]
	r.kept = r.kept[:0]
	if first[0] == '#' {
		err = r.readNote(route)
	} else {
		err = r.readCommand(route)
	}
	// An error that only wraps io.EOF is a failure of the source, not its end.
	if err == io.EOF {
		err = ErrCut
	}
	return &r.item, err
}

func (r *reader) readNote(route Route) error {
	line, err := r.src.ReadSlice('\n')
	if len(line) > maxNote {
		return fmt.Errorf("%w: an annotation is longer than %d bytes", ErrSyntax, maxNote)
	}
	if err != nil {
		return err
	}
	r.pending = append(r.pending, line...)
	text := bytes.TrimRight(r.pending[1:], crlf)
	r.item.Verb = Note
	r.item.Args = append(r.item.Args, text)
	return r.emit(route(Note))
}

func (r *reader) readCommand(route Route) error {
	count, err := r.readLength('*')
	if err != nil {
		return err
	}
	if count == 0 {
		return fmt.Errorf("%w: a command with no name", ErrSyntax)
	}
	var w io.Writer // known once the name is read
	for i := range count {
		size, err := r.readLength('$')
		if err != nil {
			return err
		}
		isName := i == 0
		keep := i < maxKeptArgs
		var arg []byte
		switch {
		case size <= maxKeptArg:
			arg, err = r.readShortArg(int(size), keep)
		case isName:
			err = fmt.Errorf("%w: a command's name is %d bytes long", ErrSyntax, size)
		default:
			err = r.copyLongArg(size, w)
		}
		if err != nil {
			return err
		}
		if keep {
			r.item.Args = append(r.item.Args, arg)
		}
		if isName {
			r.item.Verb = verbOf(arg)
			w = route(r.item.Verb)
		}
		if i == count-1 || len(r.pending) > maxPending {
			if err := r.emit(w); err != nil {
				return err
			}
		}
	}
	return nil
}

// readLength reads a line such as *3 or $5. It fails at the first wrong byte, so
// that a truncated line can be told from a damaged line.
func (r *reader) readLength(mark byte) (n int64, _ error) {
	afterCR := false
	for i := 0; ; i++ {
		c, err := r.src.ReadByte()
		if err != nil {
			return 0, err
		}
		r.pending = append(r.pending, c)
		switch {
		case i == 0:
			if c == mark {
				continue
			}
		case afterCR:
			if c == '\n' {
				return n, nil
			}
		case isDigit(c) && i <= maxLengthDigits:
			n = n*10 + int64(c-'0')
			continue
		case c == '\r' && i > 1: // after at least one digit
			afterCR = true
			continue
		}
		line := r.pending[len(r.pending)-1-i:]
		return 0, fmt.Errorf("%w: %q where %c and a length should be", ErrSyntax, line, mark)
	}
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// readShortArg reads an argument of at most maxKeptArg bytes, and its line ending.
// It returns the argument only if keep is set.
func (r *reader) readShortArg(size int, keep bool) (arg []byte, _ error) {
	data, err := r.src.Peek(size + len(crlf))
	if err != nil {
		return nil, err
	}
	if data[size] != '\r' || data[size+1] != '\n' {
		return nil, fmt.Errorf("%w: an argument does not end where its length says", ErrSyntax)
	}
	r.pending = append(r.pending, data...)
	if keep {
		r.kept = append(r.kept, data[:size]...)
		arg = r.kept[len(r.kept)-size:]
	}
	_, err = r.src.Discard(size + len(crlf))
	return arg, err
}

// copyLongArg passes an argument on to w in pieces, and reads its line ending.
func (r *reader) copyLongArg(size int64, w io.Writer) error {
	for ; size > 0; size -= maxKeptArg {
		data, err := r.src.Peek(int(min(size, maxKeptArg)))
		if err != nil {
			return err
		}
		r.pending = append(r.pending, data...)
		_, _ = r.src.Discard(len(data)) // the bytes are buffered, so this cannot fail
		if err := r.emit(w); err != nil {
			return err
		}
	}
	// What is left is the same as an empty argument.
	_, err := r.readShortArg(0, false)
	return err
}

// emit counts the pending bytes, and writes them to w unless w is nil.
func (r *reader) emit(w io.Writer) (err error) {
	r.item.Size += int64(len(r.pending))
	if w != nil {
		_, err = w.Write(r.pending)
	}
	r.pending = r.pending[:0]
	return err
}

// Command frames one command.
func Command(args ...string) []byte {
	out := fmt.Appendf(nil, "*%d\r\n", len(args))
	for _, arg := range args {
		out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return out
}

// SelectCommand frames a SELECT.
func SelectCommand(db int) []byte { return Command("SELECT", strconv.Itoa(db)) }
