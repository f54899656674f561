package deflate

import (
	"encoding/binary"
	"slices"
)

const (
	endOfBlock     = 256
	literalCount   = 286 // with the lengths
	distanceCount  = 30
	maxLiteralBits = 13 // so that four fit in one word
	maxStored      = 1<<16 - 1
	sampleStep     = 7 // a prime, since records often have one size
)

// fast is the encoder of the low levels. On dumps it is faster than any of the
// library's, and about as tight as its fourth.
type fast struct {
	matcher
	codes       [literalCount + distanceCount]code // of both alphabets, as a header lists them
	lengthCodes [maxMatch + 1]code                 // with their extra bits
	sizeCodes   [len(sizeOrder)]code               // in which the header gives the sizes of codes
}

// A sink appends bits to a slice that has room for them and a word more. It is
// passed by value so that it stays in registers.
type sink struct {
	bits code // the newest at the top; what is below the last n is junk
	n    code // only its size counts, so that whole codes can be added
	pos  uint
}

func (s sink) put(c code) sink { return sink{s.bits>>c.size() | c, s.n + c, s.pos} }

// flush must follow after four literals, or one match. That is at most 59 bits,
// just above the five that a size can fill.
func (s sink) flush(out []byte) sink {
	binary.LittleEndian.PutUint64(out[s.pos:s.pos+8], uint64(s.bits>>(-s.n).size()))
	return sink{s.bits, s.n & 7, s.pos + s.n.size()>>3}
}

func (f *fast) compress(p *piece) error {
	// No block is kept that is larger than it would be stored, but one may be tried.
	out := slices.Grow(p.packed[:0], p.end-p.start+min(p.end-p.start, blockSize)+1024)
	out = out[:cap(out)]
	var s sink
	f.remember(p.data, p.start)
	for start := p.start; start < p.end; start += blockSize {
		end := min(start+blockSize, p.end)
		f.find(p.data, start, end)
		if f.chooseCodes() < 8*(end-start) {
			if after := f.writeContent(out, f.writeHeader(out, s)); int(after.pos-s.pos) <= end-start {
				s = after
				continue
			}
		}
		for part := range slices.Chunk(p.data[start:end], maxStored) {
			s = store(out, s, part, false)
		}
	}
	p.packed = out[:store(out, s, nil, p.last).pos] // which ends on a whole byte
	return nil
}

func store(out []byte, s sink, data []byte, last bool) sink {
	var header uint16
	if last {
		header = 1
	}
	s = s.put(number(header, 3))
	s = s.put(number(0, uint(-s.n&7))).put(number(uint16(len(data)), 16)).put(number(^uint16(len(data)), 16)).flush(out)
	s.pos += uint(copy(out[s.pos:], data))
	return s
}

// countLiterals makes do with a sample of a long run. Any byte may be among the
// rest, so none is then counted as absent.
func countLiterals(counts *[256]uint32, literals []byte) {
	step := 1
	if len(literals) > 64<<10 {
		step = sampleStep
		for b := range counts {
			counts[b] = 1
		}
	}
	for i := 0; i < len(literals); i += step {
		counts[literals[i]] += uint32(step)
	}
}

// chooseCodes fits the codes to what was found, and estimates the block's size in bits.
func (f *fast) chooseCodes() (size int) {
	var literals [literalCount]uint32
	var distances [distanceCount]uint32
	var lengths [len(f.lengthCodes)]uint32
	countLiterals((*[256]uint32)(literals[:]), f.literals[:f.count])
	for _, m := range f.matches {
		symbol, extra := distanceSymbol(m.distance)
		distances[symbol]++
		lengths[m.length]++
		size += int(extra)
	}
	for length := uint16(3); length <= maxMatch; length++ {
		symbol, extra := lengthSymbol(length)
		literals[symbol] += lengths[length]
		size += int(extra) * int(lengths[length])
	}
	literals[endOfBlock] = 1
	size += makeCodes(f.codes[:literalCount], literals[:], maxLiteralBits) + makeCodes(f.codes[literalCount:], distances[:], maxCodeBits)
	for length := uint16(3); length <= maxMatch; length++ {
		symbol, extra := lengthSymbol(length)
		both := sink{}.put(f.codes[symbol]).put(number(length-3, extra))
		f.lengthCodes[length] = both.bits&^63 | both.n&63
	}

	var sizes [len(f.sizeCodes)]uint32
	for _, c := range f.codes {
		sizes[c.size()]++
	}
	return size + 17 + 3*len(sizeOrder) + makeCodes(f.sizeCodes[:], sizes[:], 7)
}

// writeHeader lists every size. Runs of them could be shortened, which would
// save about 20 bytes of a block's tens of thousands.
func (f *fast) writeHeader(out []byte, s sink) sink {
	s = s.put(number(2<<1, 3)).put(number(literalCount-257, 5)).put(number(distanceCount-1, 5)).put(number(uint16(len(sizeOrder)-4), 4)).flush(out)
	for _, i := range sizeOrder {
		s = s.put(number(uint16(f.sizeCodes[i].size()), 3)).flush(out)
	}
	for _, c := range f.codes {
		s = s.put(f.sizeCodes[c.size()]).flush(out)
	}
	return s
}

func (f *fast) writeContent(out []byte, s sink) sink {
	done := 0
	for _, m := range f.matches {
		s = f.writeLiterals(out, s, done, done+int(m.literals))
		done += int(m.literals)
		symbol, extra := distanceSymbol(m.distance)
		s = s.put(f.lengthCodes[m.length]).put(f.codes[literalCount+symbol]).put(number(m.distance-1, extra)).flush(out)
	}
	return f.writeLiterals(out, s, done, f.count).put(f.codes[endOfBlock]).flush(out)
}

func (f *fast) writeLiterals(out []byte, s sink, at, end int) sink {
	for ; at+4 <= end; at += 4 {
		next := (*[4]byte)(f.literals[at : at+4])
		s = s.put(f.codes[next[0]]).put(f.codes[next[1]]).put(f.codes[next[2]]).put(f.codes[next[3]]).flush(out)
	}
	// Up to three are left. Masks, unlike a loop, are never mispredicted.
	next, left := (*[3]byte)(f.literals[at:at+3]), int32(end-at)
	return s.put(f.codes[next[0]] & code(-left>>31)).put(f.codes[next[1]] & code((1-left)>>31)).put(f.codes[next[2]] & code((2-left)>>31)).flush(out)
}
