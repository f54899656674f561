package deflate

import (
	"encoding/binary"
	"slices"
)

const (
	endOfBlock     = 256
	literalCount   = 286 // with the lengths
	distanceCount  = 30
	maxLiteralBits = 14 // so that four fit in one word
	maxStored      = 1<<16 - 1
)

// fast is the encoder of the low levels. On dumps it is twice as fast as the
// library's fastest level, and as tight as its fourth.
type fast struct {
	matcher
	codes       [literalCount + distanceCount]code // of both alphabets, as a header lists them
	lengthCodes [maxMatch + 1]code                 // with their extra bits
	sizeCodes   [len(sizeOrder)]code               // in which the header gives the sizes of codes
}

// A sink appends bits to a slice that has room for them and a word more. It is
// passed by value so that it stays in registers.
type sink struct {
	bits   uint64 // not yet a whole byte
	n, pos uint
}

func (s sink) add(bits uint64, n uint) sink {
	return sink{s.bits | bits<<(s.n&63), s.n + n, s.pos}
}

func (s sink) put(c code) sink { return s.add(c.bits(), c.size()) }

// flush must follow at most 56 added bits.
func (s sink) flush(out []byte) sink {
	binary.LittleEndian.PutUint64(out[s.pos:s.pos+8], s.bits)
	return sink{s.bits >> (s.n & 56), s.n & 7, s.pos + s.n>>3}
}

func (f *fast) compress(p *piece) error {
	// No block is larger than it would be stored.
	out := slices.Grow(p.packed[:0], p.end-p.start+1024)
	out = out[:cap(out)]
	var s sink
	f.remember(p.data, p.start)
	for start := p.start; start < p.end; start += blockSize {
		end := min(start+blockSize, p.end)
		f.find(p.data, start, end)
		if size := f.chooseCodes(); size < 8*(end-start) {
			s = f.writeContent(out, f.writeHeader(out, s))
			continue
		}
		for part := range slices.Chunk(p.data[start:end], maxStored) {
			s = store(out, s, part, false)
		}
	}
	p.packed = out[:store(out, s, nil, p.last).pos] // which ends on a whole byte
	return nil
}

func store(out []byte, s sink, data []byte, last bool) sink {
	var header uint64
	if last {
		header = 1
	}
	s = s.add(header, 3)
	s = s.add(0, -s.n&7).add(uint64(len(data))|uint64(^uint16(len(data)))<<16, 32).flush(out)
	s.pos += uint(copy(out[s.pos:], data))
	return s
}

// chooseCodes fits the codes to what was found, and returns the block's size in bits.
func (f *fast) chooseCodes() (size int) {
	var literals [literalCount]uint32
	var distances [distanceCount]uint32
	var lengths [len(f.lengthCodes)]uint32
	for _, b := range f.literals[:f.count] {
		literals[b]++
	}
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
		c := f.codes[symbol]
		f.lengthCodes[length] = c + code(extra) | code((length-3)&(1<<extra-1))<<(8+c.size())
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
	s = s.add(2<<1, 3).add(literalCount-257, 5).add(distanceCount-1, 5).add(uint64(len(sizeOrder)-4), 4).flush(out)
	for _, i := range sizeOrder {
		s = s.add(uint64(f.sizeCodes[i].size()), 3).flush(out)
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
		s = s.put(f.lengthCodes[m.length]).put(f.codes[literalCount+symbol]).add(uint64(m.distance-1)&(1<<extra-1), extra).flush(out)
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
