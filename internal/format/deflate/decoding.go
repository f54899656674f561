package deflate

import (
	"math/bits"
	"slices"
)

const (
	fastCodeBits = 11 // longer codes are rare enough to be decoded bit by bit
	fastCodeMask = 1<<fastCodeBits - 1
)

// A symbol packs all that one look-up must tell. From the low end, it holds the
// length of its code (one byte), its kind, the number of extra bits that follow
// the code, and its value.
type symbol uint32

// The kinds of symbol. A symbol of no kind is invalid.
const (
	isLiteral symbol = 1 << (8 + iota)
	isNumber         // a length or a distance, to which the extra bits are added
	isEndOfBlock
)

const (
	extraBitsShift = 12
	valueShift     = 16
)

func (s symbol) codeBits() uint  { return uint(s & 63) }
func (s symbol) extraBits() uint { return uint(s >> extraBitsShift & 15) }
func (s symbol) value() int      { return int(s >> valueShift) }

// The alphabets of RFC 1951. Their reserved symbols are of no kind.
var (
	literalSymbols  = literalAlphabet()
	distanceSymbols = distanceAlphabet()
)

func literalAlphabet() (symbols [literalAlphabetSize]symbol) {
	for b := range endOfBlock {
		symbols[b] = isLiteral | symbol(b)<<valueShift
	}
	symbols[endOfBlock] = isEndOfBlock
	fillNumbers(symbols[firstLengthSymbol:maxMatchSymbol], minMatch, 4)
	symbols[maxMatchSymbol] = isNumber | maxMatch<<valueShift
	return symbols
}

func distanceAlphabet() (symbols [distanceAlphabetSize]symbol) {
	fillNumbers(symbols[:distanceCount], 1, 2)
	return symbols
}

// fillNumbers makes the symbols stand for the numbers from base upwards. The first
// two groups of symbols have no extra bits, and each later group has one bit more.
func fillNumbers(symbols []symbol, base, groupSize int) {
	for i := range symbols {
		extra := max(0, i/groupSize-1)
		symbols[i] = isNumber | symbol(extra<<extraBitsShift|base<<valueShift)
		base += 1 << extra
	}
}

// huffman decodes one canonical prefix code.
type huffman struct {
	fast   [1 << fastCodeBits]symbol   // by the next bits; 0 if they start a longer code
	count  [maxCodeBits + 1]int        // codes of each length
	sorted [literalAlphabetSize]symbol // in the order of their codes
}

// build fills the tables, and reports whether the lengths make a prefix code.
// Codes that are left unused decode to a symbol of no kind.
func (h *huffman) build(lengths []byte, alphabet []symbol) bool {
	*h = huffman{}
	for _, length := range lengths {
		h.count[length]++
	}

	// These hold, for each length, the next code and its index in h.sorted.
	var nextCode, nextIndex [maxCodeBits + 2]int
	for length := 1; length <= maxCodeBits; length++ {
		end := nextCode[length] + h.count[length]
		if end > 1<<length {
			return false
		}
		nextCode[length+1] = end << 1
		nextIndex[length+1] = nextIndex[length] + h.count[length]
	}

	for i, length := range lengths {
		if length == 0 {
			continue
		}
		s := alphabet[i] | symbol(length)
		h.sorted[nextIndex[length]] = s
		if length <= fastCodeBits {
			// The symbol takes every entry that starts with its code.
			first := int(reverseCode(uint16(nextCode[length]), uint(length)))
			for at := first; at < len(h.fast); at += 1 << length {
				h.fast[at] = s
			}
		}
		nextCode[length]++
		nextIndex[length]++
	}
	return true
}

// reverseCode puts a Huffman code in the order of the stream, which has the
// code's highest bit first.
func reverseCode(code uint16, length uint) uint16 { return bits.Reverse16(code) >> (16 - length) }

// slow decodes a code of any length from the low bits of next.
func (h *huffman) slow(next uint64) symbol {
	rank := 0  // of the bits so far, among the codes of this length
	first := 0 // the index in h.sorted of the first code of this length
	for _, count := range h.count[1:] {
		rank = rank<<1 | int(next&1)
		if rank < count {
			return h.sorted[first+rank]
		}
		rank -= count
		first += count
		next >>= 1
	}
	return maxCodeBits // a symbol of no kind, with the longest code
}

// The codes of fixed blocks, from section 3.2.6 of the RFC.
var fixedLiterals, fixedDistances = fixedCodes()

func fixedCodes() (literals, distances huffman) {
	run := func(length byte, count int) []byte { return slices.Repeat([]byte{length}, count) }
	literalLengths := slices.Concat(run(8, 144), run(9, 112), run(7, 24), run(8, 8))
	literals.build(literalLengths, literalSymbols[:])
	distances.build(run(5, distanceAlphabetSize), distanceSymbols[:])
	return literals, distances
}
