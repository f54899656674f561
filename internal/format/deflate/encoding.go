package deflate

import (
	"math/bits"
	"slices"
)

// A leaf of Huffman's tree holds a symbol's count above the symbol, so that
// leaves sort by count.
type leaf uint64

func newLeaf(symbol int, count uint32) leaf { return leaf(count)<<16 | leaf(symbol) }

func (l leaf) symbol() uint16 { return uint16(l) }
func (l leaf) count() uint64  { return uint64(l >> 16) }

const maxTreeNodes = 2 * literalAlphabetSize

// makeCodes fills codes with a canonical Huffman code of at most limit bits. It
// returns how many bits the counted symbols take in that code.
func makeCodes(codes []code, counts []uint32, limit int) (total int) {
	leaves := make([]leaf, 0, literalAlphabetSize)
	for s, count := range counts {
		// Some readers refuse a code with gaps. A code without gaps needs two symbols.
		if count > 0 || s < 2 {
			leaves = append(leaves, newLeaf(s, count))
		}
	}
	slices.Sort(leaves)
	depths := treeDepths(leaves, limit)

	// At first, each code holds only its length.
	clear(codes)
	var lengthCounts [maxCodeBits + 1]uint16
	for i, l := range leaves {
		codes[l.symbol()] = code(depths[i])
		lengthCounts[depths[i]]++
		total += int(depths[i]) * int(l.count())
	}

	// The bits follow from the lengths, as in section 3.2.2 of the RFC.
	var nextCode [maxCodeBits + 1]uint16
	for length := 2; length <= limit; length++ {
		nextCode[length] = (nextCode[length-1] + lengthCounts[length-1]) << 1
	}
	for s, c := range codes {
		if length := c.length(); length > 0 {
			codes[s] = lowBits(reverseCode(nextCode[length], length), length)
			nextCode[length]++
		}
	}
	return total
}

// treeDepths builds Huffman's tree over sorted leaves, and returns the depth of
// each leaf. While the tree is deeper than limit, it doubles the least weight that
// a leaf can have and builds the tree again.
func treeDepths(leaves []leaf, limit int) (depths [maxTreeNodes]uint16) {
	// The leaves come first in these arrays, and the inner nodes follow.
	var weights [maxTreeNodes]uint64
	var parents [maxTreeNodes]int
	root := 2*len(leaves) - 2
	for minWeight := uint64(1); ; minWeight *= 2 {
		for i, l := range leaves {
			weights[i] = max(l.count(), minWeight)
		}
		linkNodes(&weights, &parents, len(leaves), root)
		for node := root - 1; node >= 0; node-- {
			depths[node] = depths[parents[node]] + 1
		}
		if int(slices.Max(depths[:len(leaves)])) <= limit {
			return depths
		}
	}
}

// linkNodes makes each inner node from the two lightest nodes that have no parent.
// Inner nodes are made in order of weight, so the lightest node is always the next
// leaf or the next inner node.
func linkNodes(weights *[maxTreeNodes]uint64, parents *[maxTreeNodes]int, leafCount, root int) {
	nextLeaf := 0
	nextInner := leafCount
	for node := leafCount; node <= root; node++ {
		weights[node] = 0
		for range 2 {
			leafIsLightest := nextLeaf < leafCount && (nextInner == node || weights[nextLeaf] <= weights[nextInner])
			var child int
			if leafIsLightest {
				child = nextLeaf
				nextLeaf++
			} else {
				child = nextInner
				nextInner++
			}
			weights[node] += weights[child]
			parents[child] = node
		}
	}
}

// lengthSymbol returns the symbol of a match's length, and how many extra bits
// follow the symbol. Four symbols share each number of extra bits.
func lengthSymbol(length uint16) (symbol int, extra uint) {
	if length == maxMatch {
		return maxMatchSymbol, 0
	}
	// The top three bits of the offset choose the symbol. The others are extra.
	offset := length - minMatch
	extra = uint(bits.Len16(offset|0b100) - 3)
	return firstLengthSymbol + int(extra<<2) + int(offset>>extra), extra
}

// distanceSymbol returns the symbol of a match's distance, and how many extra bits
// follow the symbol. Two symbols share each number of extra bits.
func distanceSymbol(distance uint16) (symbol int, extra uint) {
	// The top two bits of distance-1 choose the symbol. The others are extra. The
	// final mask only tells the compiler that the shift is small.
	extra = uint(bits.Len32(uint32(distance-1)|0b10)-2) & 15
	return int(extra<<1) + int(distance-1)>>extra, extra
}
