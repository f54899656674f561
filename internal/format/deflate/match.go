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

	// shortRun is the most literals that are copied without a call.
	shortRun = 32
)

// A buffer has a margin, so that whole words can be read at any position. Its
// fixed size lets a mask take the place of bounds checks.
type buffer [bufferSize + 512]byte

func (b *buffer) word(at int) uint64 {
	at &= bufferSize - 1
	return binary.LittleEndian.Uint64(b[at : at+8])
}

// matchLength counts the bytes that are equal at two positions, up to maxMatch.
func (b *buffer) matchLength(at, from int) int {
	// Most matches end within two words, which are compared without a branch between them.
	firstDiff := b.word(at) ^ b.word(from)
	secondDiff := b.word(at+8) ^ b.word(from+8)
	if firstDiff|secondDiff != 0 {
		equalBits := bits.TrailingZeros64(firstDiff)
		firstIsEqual := -(equalBits >> 6) // all ones if all 64 bits are equal, and otherwise zero
		equalBits += bits.TrailingZeros64(secondDiff) & firstIsEqual
		return equalBits >> 3
	}
	for n := 16; n < maxMatch; n += 8 {
		if diff := b.word(at+n) ^ b.word(from+n); diff != 0 {
			return min(maxMatch, n+bits.TrailingZeros64(diff)>>3)
		}
	}
	return maxMatch
}

// A match is a repeat of earlier bytes.
type match struct {
	literals         uint32 // how many literals come before the match
	length, distance uint16
}

// matcher finds repeats. Dumps are mostly literals, and on literals a search that
// decides at every byte spends its time on mispredicted branches. So a first pass,
// which has no branches, guesses a distance for each position. A second pass visits
// only the candidates, which are the positions whose guess is within the window.
// A guess is never trusted: every match is made by comparing the bytes.
type matcher struct {
	// latest holds, by hash, a position plus more bits of that hash. Subtracting
	// two entries gives their distance, or a large number if the bytes differ.
	latest     [tableSize]uint32
	distances  [stride]uint16      // the guess for each position of the stride
	candidates [stride / 64]uint64 // a bit for each position of the stride

	matches  []match
	literals [blockSize + shortRun]byte
	count    int // of literals
}

// setHistory makes the first n bytes of b the only history.
func (m *matcher) setHistory(b *buffer, n int) {
	clear(m.latest[:])
	for start := 0; start < n; start += stride {
		m.scan(b, start, n)
	}
}

// find splits b[start:end], of at most blockSize, into literals and matches.
func (m *matcher) find(b *buffer, start, end int) {
	m.matches = m.matches[:0]
	m.count = 0
	done := start
	for ; start < end; start += stride {
		m.scan(b, start, end)
		done = m.takeMatches(b, start, done, end)
	}
	m.count += copy(m.literals[m.count:], b[done:end])
}

// scan is the first pass over the stride at start. It fills distances and candidates.
func (m *matcher) scan(b *buffer, start, end int) {
	clear(m.candidates[:])
	for i := 0; i < stride && start+i < end; i += 64 {
		in := (*[64 + 8]byte)(b[start+i:]) // a whole word is read at each position
		out := (*[64]uint16)(m.distances[i:])
		candidates := m.scan64(in, out, uint32(start+i))
		m.candidates[i/64] = bits.Reverse64(candidates)
	}
}

// scan64 notes in out how far back the bytes at each of 64 positions were last seen.
// It returns a bit for each position, the first highest, that is set for a candidate.
func (m *matcher) scan64(in *[64 + 8]byte, out *[64]uint16, at uint32) (candidates uint64) {
	_, _, _ = m.latest[0], in[0], out[0] // one nil check each, outside the loop
	for i := 0; i < 64; i += 4 {
		at := at + uint32(i)
		in := (*[3 + 8]byte)(in[i : i+3+8]) // four words, each one byte after the last
		out := (*[4]uint16)(out[i : i+4])
		out[0], candidates = m.guess(binary.LittleEndian.Uint64(in[0:]), at, candidates)
		out[1], candidates = m.guess(binary.LittleEndian.Uint64(in[1:]), at+1, candidates)
		out[2], candidates = m.guess(binary.LittleEndian.Uint64(in[2:]), at+2, candidates)
		out[3], candidates = m.guess(binary.LittleEndian.Uint64(in[3:]), at+3, candidates)
	}
	return candidates
}

// guess is one step of scan64. It returns the distance for one position, and
// candidates with that position's bit shifted in. It must stay small enough to be inlined.
func (m *matcher) guess(word uint64, at uint32, candidates uint64) (uint16, uint64) {
	// The shift makes the product depend only on the first hashedSize bytes of word.
	const multiplier = 0x9E3779B185EBCA87 << (64 - 8*hashedSize) & (1<<64 - 1)
	hash := uint32(bits.ReverseBytes64(word * multiplier)) // the product's top bytes are mixed best
	slot := &m.latest[hash%tableSize]
	distance := hash + at - *slot
	*slot = hash + at
	// The borrow is 1 if distance < windowSize. The addition shifts it in, with no branch.
	_, within := bits.Sub64(uint64(distance), windowSize, 0)
	candidates, _ = bits.Add64(candidates, candidates, within)
	return uint16(distance), candidates
}

// takeMatches is the second pass over the stride at start. All bytes before done are
// already recorded as literals or matches. It returns the new value of done.
func (m *matcher) takeMatches(b *buffer, start, done, end int) int {
	// The masks on indexes and distances keep them in range without a branch.
	for i := max(0, done-start); uint(i) < stride; {
		candidates := m.candidates[i/64] >> (i & 63)
		if candidates == 0 {
			i = (i | 63) + 1 // the start of the next 64 positions
			continue
		}
		i += bits.TrailingZeros64(candidates)
		at := start + i
		distance := int(m.distances[i&(stride-1)] & (windowSize - 1))
		length := min(b.matchLength(at, at-distance), end-at)
		if length < hashedSize {
			i++
			continue
		}
		if distance == 0 || distance > at {
			i++
			continue
		}

		// A longer match would also hold the byte that ended this match. So try the
		// guess for the hashedSize bytes that end with that byte.
		otherGuess := m.distances[(i+length-hashedSize+1)&(stride-1)]
		otherDistance := int(otherGuess-1)&(windowSize-1) + 1 // from 1 to windowSize
		otherLength := min(b.matchLength(at, at-otherDistance), end-at)
		if otherLength > length && otherDistance <= at {
			length = otherLength
			distance = otherDistance
		}

		if at-done <= shortRun {
			// Copying too much is harmless, and a copy of a fixed size needs no call.
			*(*[shortRun]byte)(m.literals[m.count:]) = [shortRun]byte(b[done:])
		} else {
			copy(m.literals[m.count:], b[done:at])
		}
		m.count += at - done
		m.matches = append(m.matches, match{literals: uint32(at - done), length: uint16(length), distance: uint16(distance)})
		done = at + length
		i += length
	}
	return done
}
