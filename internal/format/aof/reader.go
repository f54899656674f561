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

// Noise is sent to replicas, but changes nothing. A Note is an annotation.
const (
	Write Verb = iota
	Flush
	Select
	Multi
	Exec
	Noise
	Note
)

// Why a stream ends badly. Errors of the source itself pass unchanged.
var (
	ErrCut    = errors.New("it ends inside a command")
	ErrSyntax = errors.New("broken framing")
)

const (
	// Arguments are kept only up to this size and number; enough for the name,
	// the key and the options of any command that we look into.
	maxKeptArg  = 4 << 10
	maxKeptArgs = 8
	maxNote     = 1 << 10
	// BufferSize suits the bufio.Reader under a Scanner.
	BufferSize = 256 << 10
)

// Item is one command or annotation. It is valid until the next is read.
type Item struct {
	Verb Verb
	Size int64
	// Args are the first arguments, the name included; one too long to keep is
	// nil. For a Note, it is the text after the #.
	Args [][]byte
}

// Is reports whether the command has that name, in any case.
func (it *Item) Is(name string) bool {
	return len(it.Args[0]) == len(name) && bytes.EqualFold(it.Args[0], []byte(name))
}

// Route says where an item's bytes go, or nil for nowhere. It is asked before
// the item is whole.
type Route func(Verb) io.Writer

type reader struct {
	src       *bufio.Reader
	item      Item
	raw, kept []byte
}

func verbOf(name []byte) Verb {
	var upper [8]byte
	if len(name) > len(upper) {
		return Write
	}
	for i, c := range name {
		upper[i] = c &^ ('a' - 'A')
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

// next returns io.EOF only between two items.
func (r *reader) next(route Route) (*Item, error) {
	first, err := r.src.Peek(1)
	if err != nil {
		return nil, err
	}
	if r.kept == nil {
		r.kept = make([]byte, 0, maxKeptArgs*maxKeptArg)
	}
	r.item, r.raw, r.kept = Item{Args: r.item.Args[:0]}, r.raw[:0], r.kept[:0]
	if first[0] == '#' {
		err = r.note(route)
	} else {
		err = r.command(route)
	}
	if err == io.EOF { // and not an error that only wraps it
		err = ErrCut
	}
	return &r.item, err
}

func (r *reader) note(route Route) error {
	line, err := r.src.ReadSlice('\n')
	if len(line) > maxNote {
		return fmt.Errorf("%w: an annotation is longer than %d bytes", ErrSyntax, maxNote)
	} else if err != nil {
		return err
	}
	r.raw = append(r.raw, line...)
	r.item.Verb, r.item.Args = Note, append(r.item.Args, bytes.TrimRight(r.raw[1:], "\r\n"))
	return r.emit(route(Note))
}

func (r *reader) command(route Route) error {
	count, err := r.length('*')
	if err == nil && count == 0 {
		err = fmt.Errorf("%w: a command with no name", ErrSyntax)
	}
	var w io.Writer
	for i := int64(0); i < count && err == nil; i++ {
		var size int64
		if size, err = r.length('$'); err != nil {
			return err
		}
		var arg []byte
		switch {
		case size <= maxKeptArg:
			arg, err = r.short(int(size), i < maxKeptArgs)
		case i == 0:
			return fmt.Errorf("%w: a command's name is %d bytes long", ErrSyntax, size)
		default:
			err = r.long(size, w)
		}
		if i < maxKeptArgs {
			r.item.Args = append(r.item.Args, arg)
		}
		if i == 0 && err == nil {
			r.item.Verb = verbOf(arg)
			w = route(r.item.Verb)
		}
		if err == nil && (i == count-1 || len(r.raw) > 64<<10) {
			err = r.emit(w)
		}
	}
	return err
}

// length reads a line such as *3 or $5. It fails at the first wrong byte, so a
// cut line is told from a damaged one.
func (r *reader) length(mark byte) (n int64, _ error) {
	for i, ended := 0, false; ; i++ {
		c, err := r.src.ReadByte()
		if err != nil {
			return 0, err
		}
		r.raw = append(r.raw, c)
		switch {
		case i == 0 && c == mark:
		case i > 0 && i <= 12 && !ended && c-'0' <= 9:
			n = n*10 + int64(c-'0')
		case i > 1 && !ended && c == '\r':
			ended = true
		case ended && c == '\n':
			return n, nil
		default:
			return 0, fmt.Errorf("%w: %q where %c and a length should be", ErrSyntax, r.raw[len(r.raw)-1-i:], mark)
		}
	}
}

func (r *reader) short(size int, keep bool) (arg []byte, _ error) {
	data, err := r.src.Peek(size + 2)
	if err != nil {
		return nil, err
	}
	if data[size] != '\r' || data[size+1] != '\n' {
		return nil, fmt.Errorf("%w: an argument does not end where its length says", ErrSyntax)
	}
	if r.raw = append(r.raw, data...); keep {
		r.kept = append(r.kept, data[:size]...)
		arg = r.kept[len(r.kept)-size:]
	}
	_, err = r.src.Discard(size + 2)
	return arg, err
}

func (r *reader) long(size int64, w io.Writer) error {
	for ; size > 0; size -= maxKeptArg {
		data, err := r.src.Peek(int(min(size, maxKeptArg)))
		if err != nil {
			return err
		}
		r.raw = append(r.raw, data...)
		_, _ = r.src.Discard(len(data)) // they were peeked
		if err := r.emit(w); err != nil {
			return err
		}
	}
	_, err := r.short(0, false)
	return err
}

func (r *reader) emit(w io.Writer) (err error) {
	if r.item.Size += int64(len(r.raw)); w != nil {
		_, err = w.Write(r.raw)
	}
	r.raw = r.raw[:0]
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
