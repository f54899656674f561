package deflate

// In the code length code, the symbols up to 15 are lengths and these three are runs.
const (
	repeatPrevious  = 16 // the previous length, 3 to 6 times
	repeatZeroShort = 17 // 3 to 10 zeros
	repeatZeroLong  = 18 // 11 to 138 zeros
)

// readHeader reads a block's header, and prepares the inflater for its content.
func (f *inflater) readHeader() error {
	f.final = f.take(1) == 1
	switch blockType := f.take(2); blockType {
	case storedBlock:
		return f.readStoredSize()
	case fixedBlock:
		f.literals = &fixedLiterals
		f.distances = &fixedDistances
		return nil
	case dynamicBlock:
		f.literals = &f.dynamicLiterals
		f.distances = &f.dynamicDistances
		return f.readCodes()
	default:
		return errDeflate
	}
}

// readStoredSize reads LEN and its complement NLEN, which start on a whole byte.
func (f *inflater) readStoredSize() error {
	f.take(f.bitCount % 8)
	f.stored = f.take(16)
	complement := f.take(16)
	if f.stored^complement != 0xFFFF {
		return errDeflate
	}
	return nil
}

// readCodes reads the two codes of a dynamic block.
func (f *inflater) readCodes() error {
	literals := minLiteralCount + f.take(literalCountBits)
	distances := minDistanceCount + f.take(distanceCountBits)
	codeLengths := minCodeLengthCount + f.take(codeLengthCountBits)

	// The table for literals is free until their lengths are read.
	codeLengthCode := f.literals
	if err := f.readCodeLengthCode(codeLengthCode, codeLengths); err != nil {
		return err
	}
	var room [literalAlphabetSize + distanceAlphabetSize]byte
	lengths, err := f.readLengths(room[:0], codeLengthCode, literals+distances)
	if err != nil {
		return err
	}

	if !f.literals.build(lengths[:literals], literalSymbols[:]) {
		return errDeflate
	}
	if !f.distances.build(lengths[literals:], distanceSymbols[:]) {
		return errDeflate
	}
	return nil
}

// readCodeLengthCode reads count lengths, and builds h from them. The symbols of
// this code are small numbers, so they are decoded as literals.
func (f *inflater) readCodeLengthCode(h *huffman, count int) error {
	var lengths [len(codeLengthOrder)]byte
	for _, i := range codeLengthOrder[:count] {
		lengths[i] = byte(f.take(codeLengthFieldBits))
	}
	if !h.build(lengths[:], literalSymbols[:]) {
		return errDeflate
	}
	return nil
}

// readLengths appends count code lengths to the empty slice lengths.
func (f *inflater) readLengths(lengths []byte, codeLengthCode *huffman, count int) ([]byte, error) {
	for len(lengths) < count {
		f.refill()
		s := codeLengthCode.fast[f.bits&fastCodeMask]
		f.take(s.codeBits())
		if s&isLiteral == 0 {
			return nil, errDeflate
		}

		var length byte
		var repeat int
		switch s.value() {
		case repeatPrevious:
			if len(lengths) == 0 {
				return nil, errDeflate
			}
			length = lengths[len(lengths)-1]
			repeat = 3 + f.take(2)
		case repeatZeroShort:
			repeat = 3 + f.take(3)
		case repeatZeroLong:
			repeat = 11 + f.take(7)
		default:
			length = byte(s.value())
			repeat = 1
		}
		for range repeat {
			lengths = append(lengths, length)
		}
	}
	if len(lengths) != count {
		return nil, errDeflate
	}
	return lengths, nil
}
