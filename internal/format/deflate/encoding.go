package deflate

import (
	"math/bits"
	"slices"
)

// A code has some bits to write at its top, and their number at its bottom.
type code uint64

// number is the code of the low size bits of n.
func number(n uint16, size uint) code { return code(n)<<1<<(^size&63) | code(size) }

func (c code) size() uint { return uint(c & 63) }

// makeCodes fills codes with a canonical Huffman code of at most limit bits, and
// returns how many bits the counted symbols take in it.
func makeCodes(codes []code, counts []uint32, limit int) (total int) {
	var room [len(literalSymbols)]uint64
	used := room[:0] // a count above its symbol
	for s, count := range counts {
		// Some readers refuse a code with gaps, and that takes two symbols.
		if count > 0 || s < 2 {
			used = append(used, uint64(count)<<16|uint64(s))
		}
	}
	slices.Sort(used)
	depths := treeDepths(used, limit)

	clear(codes)
	var next [maxCodeBits + 2]uint16 // by size: first how many are one shorter, then the next code
	for i, u := range used {
		codes[uint16(u)] = code(depths[i])
		next[depths[i]+1]++
		total += int(depths[i]) * int(u>>16)
	}
	for size := 2; size <= limit; size++ {
		next[size] = (next[size-1] + next[size]) << 1
	}
	for s, size := range codes {
		if size > 0 {
			codes[s] = number(bits.Reverse16(next[size])>>(16-size), uint(size))
			next[size]++
		}
	}
	return total
}

// treeDepths builds Huffman's tree over sorted counts, and gives the depth of each.
// While the tree is too deep, it treats the rarest as ever more common.
func treeDepths(used []uint64, limit int) (depths [2 * len(literalSymbols)]uint16) {
	var weights [len(depths)]uint64
	var parents [len(depths)]int
	leaves, root := len(used), 2*len(used)-2
	for floor := uint64(1); ; floor *= 2 {
		for i, u := range used {
			weights[i] = max(u>>16, floor)
		}
		// Inner nodes are made in order of weight, so the lightest node heads one of two queues.
		for leaf, inner, node := 0, leaves, leaves; node <= root; node++ {
			weights[node] = 0
			for range 2 {
				child := &inner
				if leaf < leaves && (inner == node || weights[leaf] <= weights[inner]) {
					child = &leaf
				}
				weights[node] += weights[*child]
				parents[*child] = node
				*child++
			}
		}
		for node := root - 1; node >= 0; node-- {
			depths[node] = depths[parents[node]] + 1
		}
		if int(slices.Max(depths[:leaves])) <= limit {
			return depths
		}
	}
}

// A length or a distance is written as a symbol and extra bits. Each number of
// extra bits is shared by 4 symbols for lengths, and by 2 for distances.

func lengthSymbol(length uint16) (symbol int, extra uint) {
	if length == maxMatch {
		return 285, 0
	}
	extra = uint(bits.Len16((length-3)|4) - 3)
	return 257 + int(extra<<2) + int((length-3)>>extra), extra
}

func distanceSymbol(distance uint16) (symbol int, extra uint) {
	extra = uint(bits.Len32(uint32(distance-1)|2)-2) & 15
	return int(extra<<1) + int(distance-1)>>extra, extra
}
