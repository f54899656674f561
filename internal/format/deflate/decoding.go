package deflate

import (
	"math/bits"
	"slices"
)

const (
	fastCodeBits = 11 // longer codes are rare enough to be decoded bit by bit
	fastCodeMask = 1<<fastCodeBits - 1
)

// A symbol packs all that one look-up must tell: the length of its code in the
// low byte, then its kind, the number of extra bits that follow, and its value.
type symbol uint32

const (
	isLiteral symbol = 1 << (8 + iota)
	isNumber         // a length or a distance, to which the extra bits are added
	isEndOfBlock
)

func (s symbol) codeBits() uint  { return uint(s & 63) }
func (s symbol) extraBits() uint { return uint(s >> 12 & 15) }
func (s symbol) value() int      { return int(s >> 16) }

// The alphabets of RFC 1951. Their reserved symbols are of no kind.
var literalSymbols, distanceSymbols = alphabets()

func alphabets() (literals [288]symbol, distances [32]symbol) {
	for b := range 256 {
		literals[b] = isLiteral | symbol(b)<<16
	}
	literals[256] = isEndOfBlock
	numbers := func(symbols []symbol, base, perWidth int) {
		for i := range symbols {
			extra := max(0, i/perWidth-1)
			symbols[i] = isNumber | symbol(extra<<12|base<<16)
			base += 1 << extra
		}
	}
	numbers(literals[257:285], 3, 4)
	literals[285] = isNumber | maxMatch<<16
	numbers(distances[:30], 1, 2)
	return literals, distances
}

// huffman decodes one canonical prefix code.
type huffman struct {
	fast   [1 << fastCodeBits]symbol // by the next bits; 0 if they start a longer code
	count  [maxCodeBits + 1]int      // codes of each length
	sorted [288]symbol               // in the order of their codes
}

// build reports whether the lengths make a prefix code. Codes that it leaves
// unused decode to a symbol of no kind.
func (h *huffman) build(lengths []byte, alphabet []symbol) bool {
	*h = huffman{}
	for _, n := range lengths {
		h.count[n]++
	}
	var code, index [maxCodeBits + 2]int // the next of each length
	for n := 1; n <= maxCodeBits; n++ {
		if code[n]+h.count[n] > 1<<n {
			return false
		}
		code[n+1], index[n+1] = (code[n]+h.count[n])<<1, index[n]+h.count[n]
	}
	for i, n := range lengths {
		if n == 0 {
			continue
		}
		s := alphabet[i] | symbol(n)
		h.sorted[index[n]] = s
		if n <= fastCodeBits {
			for at := int(bits.Reverse16(uint16(code[n])) >> (16 - n)); at < len(h.fast); at += 1 << n {
				h.fast[at] = s
			}
		}
		code[n]++
		index[n]++
	}
	return true
}

// slow decodes a code of any length from the low bits of next.
func (h *huffman) slow(next uint64) symbol {
	rank, index := 0, 0 // among the codes of this length; of the first of them
	for _, count := range h.count[1:] {
		if rank = rank<<1 | int(next&1); rank < count {
			return h.sorted[index+rank]
		}
		rank, index, next = rank-count, index+count, next>>1
	}
	return maxCodeBits
}

var fixedLiterals, fixedDistances = fixedCodes()

func fixedCodes() (literals, distances huffman) {
	run := func(length byte, n int) []byte { return slices.Repeat([]byte{length}, n) }
	literals.build(slices.Concat(run(8, 144), run(9, 112), run(7, 24), run(8, 8)), literalSymbols[:])
	distances.build(run(5, 32), distanceSymbols[:])
	return literals, distances
}
