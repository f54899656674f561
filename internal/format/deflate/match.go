package deflate

import (
	"encoding/binary"
	"math/bits"
)

const (
	bufferSize = 512 << 10
	hashedSize = 5       // bytes that must repeat for a match to be found
	tableSize  = 1 << 15 // twice as many entries save 0.5% of the size, for 5% more time
	stride     = 4 << 10 // bytes scanned at a time; their results stay in the cache
	blockSize  = 60 * stride
)

// A buffer has a margin, so that whole words can be read at any position. Its
// fixed size lets a mask take the place of bounds checks.
type buffer [bufferSize + 512]byte

func (b *buffer) word(at int) uint64 {
	at &= bufferSize - 1
	return binary.LittleEndian.Uint64(b[at : at+8])
}

// common counts the bytes that are alike at two positions, up to the longest match.
func (b *buffer) common(at, from int) int {
	x, y := b.word(at)^b.word(from), b.word(at+8)^b.word(from+8)
	if x|y != 0 {
		n := bits.TrailingZeros64(x)
		return (n + bits.TrailingZeros64(y)&-(n>>6)) >> 3
	}
	for n := 16; n < maxMatch; n += 8 {
		if x = b.word(at+n) ^ b.word(from+n); x != 0 {
			return min(maxMatch, n+bits.TrailingZeros64(x)>>3)
		}
	}
	return maxMatch
}

// A match is a repeat of earlier bytes, after some that are given literally.
type match struct {
	literals         uint32
	length, distance uint16
}

// matcher finds repeats. Dumps are mostly literals, on which a search that
// decides at every byte spends its time mispredicting. So one pass without
// branches makes guesses, and a second visits only those. A guess is never
// trusted: every match is made by comparing the bytes.
type matcher struct {
	// latest holds, by hash, a position plus more bits of that hash. Subtracting
	// two entries gives their distance, or a large number if the bytes differ.
	latest    [tableSize]uint32
	distances [stride]uint16      // the guess for each position of the stride
	likely    [stride / 64]uint64 // a bit for each guess that is within the window

	matches  []match
	literals [blockSize + 32]byte
	count    int // of literals
}

// remember makes the first n bytes of b the only history.
func (m *matcher) remember(b *buffer, n int) {
	clear(m.latest[:])
	for start := 0; start < n; start += stride {
		m.scan(b, start, n)
	}
}

// find splits b[start:end], of at most blockSize, into literals and matches.
func (m *matcher) find(b *buffer, start, end int) {
	m.matches, m.count = m.matches[:0], 0
	done := start
	for ; start < end; start += stride {
		m.scan(b, start, end)
		done = m.choose(b, start, done, end)
	}
	m.count += copy(m.literals[m.count:], b[done:end])
}

func (m *matcher) scan(b *buffer, start, end int) {
	clear(m.likely[:])
	for i := 0; i < stride && start+i < end; i += 64 {
		m.likely[i/64] = bits.Reverse64(m.scan64((*[72]byte)(b[start+i:]), (*[64]uint16)(m.distances[i:]), uint32(start+i)))
	}
}

// scan64 notes how far back each position's bytes were last seen. It returns a
// bit for each, the first highest, that says whether that is within the window.
func (m *matcher) scan64(in *[72]byte, out *[64]uint16, at uint32) (likely uint64) {
	_, _, _ = m.latest[0], in[0], out[0] // one nil check each, outside the loop
	for i := 0; i < 64; i += 4 {
		at := at + uint32(i)
		in, out := (*[11]byte)(in[i:i+11]), (*[4]uint16)(out[i:i+4])
		out[0], likely = m.guess(binary.LittleEndian.Uint64(in[0:]), at, likely)
		out[1], likely = m.guess(binary.LittleEndian.Uint64(in[1:]), at+1, likely)
		out[2], likely = m.guess(binary.LittleEndian.Uint64(in[2:]), at+2, likely)
		out[3], likely = m.guess(binary.LittleEndian.Uint64(in[3:]), at+3, likely)
	}
	return likely
}

// guess is one step of scan64. It must stay small enough to be inlined.
func (m *matcher) guess(word uint64, at uint32, likely uint64) (uint16, uint64) {
	const multiplier = 0x9E3779B185EBCA87 << (64 - 8*hashedSize) & (1<<64 - 1)
	hash := uint32(bits.ReverseBytes64(word * multiplier)) // its top bytes are the good ones
	slot := &m.latest[hash%tableSize]
	distance := hash + at - *slot
	*slot = hash + at
	_, within := bits.Sub64(uint64(distance), windowSize, 0)
	likely, _ = bits.Add64(likely, likely, within)
	return uint16(distance), likely
}

// choose takes the matches of the stride at start. All before done is accounted
// for already; it returns how far that is true afterwards.
func (m *matcher) choose(b *buffer, start, done, end int) int {
	for i := max(0, done-start); uint(i) < stride; {
		likely := m.likely[i/64] >> (i & 63)
		if likely == 0 {
			i = i | 63 + 1
			continue
		}
		i += bits.TrailingZeros64(likely)
		at, distance := start+i, int(m.distances[i&(stride-1)]&(windowSize-1))
		length := min(b.common(at, at-distance), end-at)
		if length < hashedSize || distance == 0 || distance > at {
			i++
			continue
		}
		// A longer match would also hold the byte that ended this one.
		other := int(m.distances[(i+length-hashedSize+1)&(stride-1)]-1)&(windowSize-1) + 1
		if n := min(b.common(at, at-other), end-at); n > length && other <= at {
			length, distance = n, other
		}
		if at-done <= 32 { // copying too much is harmless, and needs no call
			*(*[32]byte)(m.literals[m.count:]) = [32]byte(b[done:])
		} else {
			copy(m.literals[m.count:], b[done:at])
		}
		m.count += at - done
		m.matches = append(m.matches, match{uint32(at - done), uint16(length), uint16(distance)})
		done, i = at+length, i+length
	}
	return done
}
