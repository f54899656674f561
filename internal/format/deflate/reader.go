package deflate

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
)

const (
	inflateLimit = 8 * windowSize // the output is handed over once it gets here
	inputMargin  = 512            // more than any block header
)

var errDeflate = errors.New("the compressed data is not valid deflate")

// NewReader unpacks one stream, and takes nothing from src beyond it.
func NewReader(src *bufio.Reader) io.Reader { return &inflater{src: src} }

// Inflating is the one step of a restore that cannot be spread over cores, and
// the libraries' decoders, which fetch input a byte at a time, are no faster
// than gpg. This one fetches and copies whole words, and keeps margins in both
// buffers so that its inner loop needs few checks.
type inflater struct {
	src  *bufio.Reader
	in   []byte // what src has buffered, padded with zeros if it has no more
	pos  int    // the next byte of in to load
	bits uint64 // loaded and unused, the next one lowest
	n    uint   // how many those are

	out        [inflateLimit + 64 + maxMatch + 16]byte // a last round may add literals, a match and its excess
	read, made int

	final               bool     // the current block is the last
	stored              int      // bytes left of an uncompressed block
	literals, distances *huffman // nil outside a compressed block
	dynamic             [2]huffman
	err                 error
}

func (f *inflater) Read(p []byte) (int, error) {
	for f.read == f.made {
		if f.err != nil {
			return 0, f.err
		}
		if f.made >= inflateLimit {
			f.made = copy(f.out[:], f.out[f.made-windowSize:f.made])
			f.read = f.made
		}
		if f.err = f.step(); f.err != nil {
			f.made = f.read
		}
	}
	n := copy(p, f.out[f.read:f.made])
	f.read += n
	return n, nil
}

// step reads a block's header, or as much of its content as the buffers allow.
func (f *inflater) step() (err error) {
	if f.final && f.stored == 0 && f.literals == nil {
		return io.EOF
	}
	_, srcErr := f.src.Peek(inputMargin)
	f.in, _ = f.src.Peek(f.src.Buffered())
	available := len(f.in)
	if available < inputMargin {
		f.in = append(f.in[:available:available], make([]byte, inputMargin)...)
	}
	switch {
	case f.stored > 0:
		f.pos = copy(f.out[f.made:inflateLimit], f.in[:min(f.stored, len(f.in))])
		f.made, f.stored = f.made+f.pos, f.stored-f.pos
	case f.literals != nil:
		err = f.decode()
	default:
		err = f.header()
	}
	used := f.pos - int(f.n/8) // whole bytes that were loaded in vain stay in src
	if used > available {
		if errors.Is(srcErr, io.EOF) {
			return io.ErrUnexpectedEOF
		}
		return srcErr
	}
	_, _ = f.src.Discard(used)
	f.pos, f.n = 0, f.n%8
	f.bits &= 1<<f.n - 1
	return err
}

// load tops the bits up to at least 56.
func load(in []byte, pos int, bits uint64, n uint) (int, uint64, uint) {
	return pos + int(63-n)>>3, bits | binary.LittleEndian.Uint64(in[pos:pos+8])<<(n&63), n | 56
}

func (f *inflater) take(count uint) int {
	f.pos, f.bits, f.n = load(f.in, f.pos, f.bits, f.n)
	v := int(f.bits & (1<<count - 1))
	f.bits, f.n = f.bits>>count, f.n-count
	return v
}

func (f *inflater) header() error {
	f.final = f.take(1) == 1
	switch f.take(2) {
	case 0:
		f.take(f.n % 8)
		if f.stored = f.take(16); f.stored^f.take(16) == 0xFFFF {
			return nil
		}
	case 1:
		f.literals, f.distances = &fixedLiterals, &fixedDistances
		return nil
	case 2:
		if f.literals, f.distances = &f.dynamic[0], &f.dynamic[1]; f.readCodes() {
			return nil
		}
	}
	return errDeflate
}

// readCodes reads a block's own two codes, whose lengths are written in a third.
func (f *inflater) readCodes() bool {
	literals, distances, given := 257+f.take(5), 1+f.take(5), 4+f.take(4)
	var codeLengths [len(sizeOrder)]byte
	for _, i := range sizeOrder[:given] {
		codeLengths[i] = byte(f.take(3))
	}
	sizes := f.literals // free until the lengths are read
	if !sizes.build(codeLengths[:], literalSymbols[:]) {
		return false
	}
	lengths := make([]byte, 0, len(literalSymbols)+len(distanceSymbols))
	for len(lengths) < literals+distances {
		f.take(0)
		s := sizes.fast[f.bits&fastCodeMask]
		f.take(s.codeBits())
		length, repeat := byte(s.value()), 1
		switch {
		case s&isLiteral == 0, length == 16 && len(lengths) == 0:
			return false
		case length == 16:
			length, repeat = lengths[len(lengths)-1], 3+f.take(2)
		case length == 17:
			length, repeat = 0, 3+f.take(3)
		case length == 18:
			length, repeat = 0, 11+f.take(7)
		}
		for range repeat {
			lengths = append(lengths, length)
		}
	}
	return len(lengths) == literals+distances &&
		f.literals.build(lengths[:literals], literalSymbols[:]) && f.distances.build(lengths[literals:], distanceSymbols[:])
}

// decode unpacks a compressed block until it ends or a buffer runs low.
func (f *inflater) decode() (err error) {
	in, pos, bits, n := f.in, f.pos, f.bits, f.n
	out, made, literals := &f.out, f.made, f.literals
	for pos+16 <= len(in) && made < inflateLimit {
		pos, bits, n = load(in, pos, bits, n)
		s := literals.fast[bits&fastCodeMask]
		if s&isLiteral != 0 {
			for s&isLiteral != 0 && n >= 2*fastCodeBits {
				out[made] = byte(s.value())
				made, bits, n = made+1, bits>>s.codeBits(), n-s.codeBits()
				s = literals.fast[bits&fastCodeMask]
			}
			if s&isLiteral != 0 {
				continue
			}
			pos, bits, n = load(in, pos, bits, n) // a match takes up to 48 bits
		}
		if s == 0 {
			s = literals.slow(bits)
		}
		bits, n = bits>>s.codeBits(), n-s.codeBits()
		if s&isNumber == 0 {
			if s&isLiteral != 0 {
				out[made] = byte(s.value())
				made++
				continue
			}
			if f.literals = nil; s&isEndOfBlock == 0 {
				err = errDeflate
			}
			break
		}
		end := made + s.value() + int(bits&(1<<s.extraBits()-1))
		bits, n = bits>>s.extraBits(), n-s.extraBits()

		if s = f.distances.fast[bits&fastCodeMask]; s == 0 {
			s = f.distances.slow(bits)
		}
		bits, n = bits>>s.codeBits(), n-s.codeBits()
		from := made - s.value() - int(bits&(1<<s.extraBits()-1))
		bits, n = bits>>s.extraBits(), n-s.extraBits()
		if s&isNumber == 0 || from < 0 {
			err = errDeflate
			break
		}
		if made-from >= 16 {
			// Copying too much is harmless: what comes next overwrites it.
			for ; made < end; made, from = made+16, from+16 {
				*(*[16]byte)(out[made : made+16]) = [16]byte(out[from : from+16])
			}
		} else {
			for made < end {
				made += copy(out[made:end], out[from:made])
			}
		}
		made = end
	}
	f.pos, f.bits, f.n, f.made = pos, bits, n, made
	return err
}
