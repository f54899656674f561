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

	// copyStep is how many bytes of a match are copied at a time.
	copyStep = 16
	// The last round of decode may pass inflateLimit by a literal for each loaded
	// bit, by a match, and by the excess of the match's last copy.
	inflateMargin = 64 + maxMatch + copyStep
)

var errDeflate = errors.New("the compressed data is not valid deflate")

// NewReader unpacks one stream, and takes nothing from src beyond it.
func NewReader(src *bufio.Reader) io.Reader { return &inflater{src: src} }

// An inflater unpacks one stream.
//
// Inflating is the one step of a restore that cannot be spread over cores. The
// libraries' decoders fetch input a byte at a time, and are no faster than gpg.
// This decoder fetches and copies whole words, and keeps margins in both buffers
// so that its inner loop needs few checks.
type inflater struct {
	src      *bufio.Reader
	in       []byte // what src has buffered, padded with zeros if src has no more
	pos      int    // the next byte of in to load
	bits     uint64 // loaded and not yet used, the next bit lowest
	bitCount uint   // how many bits those are

	out     [inflateLimit + inflateMargin]byte
	read    int // how much of out the caller has got
	written int // how much of out is filled

	final               bool     // the current block is the last
	stored              int      // bytes left of a stored block
	literals, distances *huffman // literals is nil outside a compressed block

	dynamicLiterals, dynamicDistances huffman

	err error
}

func (f *inflater) Read(p []byte) (int, error) {
	for f.read == f.written {
		if f.err != nil {
			return 0, f.err
		}
		if f.written >= inflateLimit {
			// Keep only the window, to which later matches can refer.
			f.written = copy(f.out[:], f.out[f.written-windowSize:f.written])
			f.read = f.written
		}
		f.err = f.step()
		if f.err != nil {
			f.written = f.read // the output of a failed step is dropped
		}
	}
	n := copy(p, f.out[f.read:f.written])
	f.read += n
	return n, nil
}

// step reads a block's header, or as much of its content as the buffers allow.
func (f *inflater) step() (err error) {
	betweenBlocks := f.stored == 0 && f.literals == nil
	if betweenBlocks && f.final {
		return io.EOF
	}

	// An error of the source matters only if this step runs into the padding.
	_, srcErr := f.src.Peek(inputMargin)
	f.in, _ = f.src.Peek(f.src.Buffered())
	available := len(f.in)
	if available < inputMargin {
		f.in = append(f.in[:available:available], make([]byte, inputMargin)...)
	}

	switch {
	case betweenBlocks:
		err = f.readHeader()
	case f.stored > 0:
		f.copyStored()
	default:
		err = f.decode()
	}

	// Whole bytes that were loaded but not used stay in src.
	used := f.pos - int(f.bitCount/8)
	if used > available {
		if errors.Is(srcErr, io.EOF) {
			return io.ErrUnexpectedEOF
		}
		return srcErr
	}
	_, _ = f.src.Discard(used)
	f.pos = 0
	f.bitCount %= 8
	f.bits &= 1<<f.bitCount - 1
	return err
}

// load adds whole bytes from in[pos:] until there are at least 56 bits. It returns
// the new pos, bits and bitCount.
func load(in []byte, pos int, bits uint64, bitCount uint) (int, uint64, uint) {
	bits |= binary.LittleEndian.Uint64(in[pos:pos+8]) << (bitCount & 63)
	pos += int(63-bitCount) >> 3
	return pos, bits, bitCount | 56
}

// refill is load for the inflater's own fields.
func (f *inflater) refill() {
	f.pos, f.bits, f.bitCount = load(f.in, f.pos, f.bits, f.bitCount)
}

// take reads a number of count bits.
func (f *inflater) take(count uint) int {
	f.refill()
	value := int(f.bits & (1<<count - 1))
	f.bits >>= count
	f.bitCount -= count
	return value
}

// copyStored copies a stored block until it ends or a buffer runs out.
func (f *inflater) copyStored() {
	available := f.in[:min(f.stored, len(f.in))]
	n := copy(f.out[f.written:inflateLimit], available)
	f.pos = n
	f.written += n
	f.stored -= n
}

// decode unpacks a compressed block until it ends or a buffer runs low. It is one
// long function, and works on copies of the fields, so that they stay in registers.
func (f *inflater) decode() (err error) {
	in := f.in
	pos, bits, bitCount := f.pos, f.bits, f.bitCount
	out := &f.out
	written := f.written
	literals := f.literals

	// A round loads at most two words.
	for pos+16 <= len(in) && written < inflateLimit {
		pos, bits, bitCount = load(in, pos, bits, bitCount)
		s := literals.fast[bits&fastCodeMask]

		// Take literals while there are bits for this code and for the next look-up.
		if s&isLiteral != 0 {
			for s&isLiteral != 0 && bitCount >= 2*fastCodeBits {
				out[written] = byte(s.value())
				written++
				bits >>= s.codeBits()
				bitCount -= s.codeBits()
				s = literals.fast[bits&fastCodeMask]
			}
			if s&isLiteral != 0 {
				continue
			}
			pos, bits, bitCount = load(in, pos, bits, bitCount) // a match takes up to 48 bits
		}

		// The symbol is a length, a literal with a long code, the block's end, or invalid.
		if s == 0 {
			s = literals.slow(bits)
		}
		bits >>= s.codeBits()
		bitCount -= s.codeBits()
		if s&isNumber == 0 {
			if s&isLiteral != 0 {
				out[written] = byte(s.value())
				written++
				continue
			}
			f.literals = nil
			if s&isEndOfBlock == 0 {
				err = errDeflate
			}
			break
		}

		// Read the rest of the match: the extra bits of its length, then its distance.
		length := s.value() + int(bits&(1<<s.extraBits()-1))
		end := written + length
		bits >>= s.extraBits()
		bitCount -= s.extraBits()

		s = f.distances.fast[bits&fastCodeMask]
		if s == 0 {
			s = f.distances.slow(bits)
		}
		bits >>= s.codeBits()
		bitCount -= s.codeBits()
		distance := s.value() + int(bits&(1<<s.extraBits()-1))
		bits >>= s.extraBits()
		bitCount -= s.extraBits()
		from := written - distance
		if s&isNumber == 0 || from < 0 {
			err = errDeflate
			break
		}

		if distance >= copyStep {
			// Copying too much is harmless: what comes next overwrites it.
			for written < end {
				*(*[copyStep]byte)(out[written : written+copyStep]) = [copyStep]byte(out[from : from+copyStep])
				written += copyStep
				from += copyStep
			}
		} else {
			// The source may overlap the output, and then repeats.
			for written < end {
				written += copy(out[written:end], out[from:written])
			}
		}
		written = end
	}

	f.pos, f.bits, f.bitCount = pos, bits, bitCount
	f.written = written
	return err
}
