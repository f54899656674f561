package deflate

import "slices"

const (
	maxLiteralBits = 13        // so that four literals fit in one word
	maxStored      = 1<<16 - 1 // bytes in one stored block

	blockHeaderBits = 3 // BFINAL, and above it the two bits of BTYPE

	// Above this many literals, a block's code is fitted to a sample of them.
	sampleAbove = 64 << 10
	sampleStep  = 7 // a prime, since records often have one size
)

// fastEncoder is the encoder of the low levels. On dumps it is faster than any
// level of the library, and compresses about as well as the library's level 4.
type fastEncoder struct {
	matcher
	codes           [literalCount + distanceCount]code // of both alphabets, as a header lists them
	matchLengths    [maxMatch + 1]code                 // the code of each length, with its extra bits
	codeLengthCodes [len(codeLengthOrder)]code         // in which the header gives the lengths of codes
}

func (f *fastEncoder) compress(p *piece) error {
	// A block that turns out larger than its stored form is not kept, but it needs
	// room while it is written.
	size := p.end - p.start
	out := slices.Grow(p.packed[:0], size+min(size, blockSize)+outputMargin)
	out = out[:cap(out)]

	var w bitWriter
	f.setHistory(p.data, p.start)
	for start := p.start; start < p.end; start += blockSize {
		end := min(start+blockSize, p.end)
		f.find(p.data, start, end)
		w = f.writeBlock(out, w, p.data[start:end])
	}
	// An empty stored block ends the piece on a whole byte.
	w = writeStored(out, w, nil, p.last)
	p.packed = out[:w.pos]
	return nil
}

// writeBlock writes the literals and matches that were found in data. If they do
// not make data smaller, it stores data as it is.
func (f *fastEncoder) writeBlock(out []byte, w bitWriter, data []byte) bitWriter {
	estimatedBits := f.chooseCodes()
	if estimatedBits < 8*len(data) {
		compressed := f.writeHeader(out, w)
		compressed = f.writeContent(out, compressed)
		if int(compressed.pos-w.pos) <= len(data) {
			return compressed
		}
	}
	for part := range slices.Chunk(data, maxStored) {
		w = writeStored(out, w, part, false)
	}
	return w
}

func writeStored(out []byte, w bitWriter, data []byte, final bool) bitWriter {
	header := uint16(storedBlock << 1)
	if final {
		header |= 1
	}
	w = w.put(lowBits(header, blockHeaderBits))
	w = w.padToByte()
	size := uint16(len(data))
	w = w.put(lowBits(size, 16))  // LEN
	w = w.put(lowBits(^size, 16)) // NLEN
	w = w.flush(out)
	w.pos += uint(copy(out[w.pos:], data))
	return w
}

// countLiterals counts each byte value. Of many literals it reads only a sample.
// Any byte may be among those that it skips, so it then counts no byte as absent.
func countLiterals(counts *[256]uint32, literals []byte) {
	step := 1
	if len(literals) > sampleAbove {
		step = sampleStep
		for b := range counts {
			counts[b] = 1
		}
	}
	for i := 0; i < len(literals); i += step {
		counts[literals[i]] += uint32(step)
	}
}

// chooseCodes fits the codes to the literals and matches that were found, and
// estimates the block's size in bits.
func (f *fastEncoder) chooseCodes() (size int) {
	var literals [literalCount]uint32
	var distances [distanceCount]uint32
	size = f.countSymbols(&literals, &distances)
	size += makeCodes(f.codes[:literalCount], literals[:], maxLiteralBits)
	size += makeCodes(f.codes[literalCount:], distances[:], maxCodeBits)
	for length := uint16(minMatch); length <= maxMatch; length++ {
		symbol, extra := lengthSymbol(length)
		f.matchLengths[length] = joinCodes(f.codes[symbol], lowBits(length-minMatch, extra))
	}
	size += f.chooseCodeLengthCodes()
	return size
}

// countSymbols counts how often the block uses each symbol. It returns the number
// of extra bits in all matches.
func (f *fastEncoder) countSymbols(literals *[literalCount]uint32, distances *[distanceCount]uint32) (extraBits int) {
	countLiterals((*[256]uint32)(literals[:]), f.literals[:f.count])
	var lengths [maxMatch + 1]uint32
	for _, m := range f.matches {
		symbol, extra := distanceSymbol(m.distance)
		distances[symbol]++
		lengths[m.length]++
		extraBits += int(extra)
	}
	for length := uint16(minMatch); length <= maxMatch; length++ {
		symbol, extra := lengthSymbol(length)
		literals[symbol] += lengths[length]
		extraBits += int(extra) * int(lengths[length])
	}
	literals[endOfBlock] = 1
	return extraBits
}

// chooseCodeLengthCodes fits the header's code to the lengths of the other two
// codes, and returns the header's size in bits.
func (f *fastEncoder) chooseCodeLengthCodes() (size int) {
	var counts [len(codeLengthOrder)]uint32
	for _, c := range f.codes {
		counts[c.length()]++
	}
	size = blockHeaderBits + literalCountBits + distanceCountBits + codeLengthCountBits
	size += codeLengthFieldBits * len(codeLengthOrder)
	size += makeCodes(f.codeLengthCodes[:], counts[:], maxCodeLengthBits)
	return size
}

// writeHeader lists the length of every code. The format can shorten runs of
// lengths, but that would save only about 20 of a block's tens of thousands of bytes.
func (f *fastEncoder) writeHeader(out []byte, w bitWriter) bitWriter {
	w = w.put(lowBits(dynamicBlock<<1, blockHeaderBits))
	w = w.put(lowBits(literalCount-minLiteralCount, literalCountBits))
	w = w.put(lowBits(distanceCount-minDistanceCount, distanceCountBits))
	w = w.put(lowBits(uint16(len(codeLengthOrder)-minCodeLengthCount), codeLengthCountBits))
	w = w.flush(out)
	for _, i := range codeLengthOrder {
		length := f.codeLengthCodes[i].length()
		w = w.put(lowBits(uint16(length), codeLengthFieldBits))
		w = w.flush(out)
	}
	for _, c := range f.codes {
		w = w.put(f.codeLengthCodes[c.length()])
		w = w.flush(out)
	}
	return w
}

func (f *fastEncoder) writeContent(out []byte, w bitWriter) bitWriter {
	written := 0 // literals
	for _, m := range f.matches {
		w = f.writeLiterals(out, w, written, written+int(m.literals))
		written += int(m.literals)

		symbol, extra := distanceSymbol(m.distance)
		w = w.put(f.matchLengths[m.length])
		w = w.put(f.codes[literalCount+symbol])
		w = w.put(lowBits(m.distance-1, extra))
		w = w.flush(out)
	}
	w = f.writeLiterals(out, w, written, f.count)
	w = w.put(f.codes[endOfBlock])
	return w.flush(out)
}

// writeLiterals writes f.literals[at:end].
func (f *fastEncoder) writeLiterals(out []byte, w bitWriter, at, end int) bitWriter {
	for ; at+4 <= end; at += 4 {
		next := (*[4]byte)(f.literals[at : at+4])
		w = w.put(f.codes[next[0]])
		w = w.put(f.codes[next[1]])
		w = w.put(f.codes[next[2]])
		w = w.put(f.codes[next[3]])
		w = w.flush(out)
	}
	// Up to three literals are left. Three codes are always written, and a mask empties
	// those that are past the end. Masks, unlike a loop, are never mispredicted.
	next := (*[3]byte)(f.literals[at : at+3])
	left := int32(end - at)
	w = w.put(f.codes[next[0]] & maskIfLess(0, left))
	w = w.put(f.codes[next[1]] & maskIfLess(1, left))
	w = w.put(f.codes[next[2]] & maskIfLess(2, left))
	return w.flush(out)
}

// maskIfLess returns all ones if a is less than b, and otherwise zero.
func maskIfLess(a, b int32) code { return code((a - b) >> 31) }
