package rdb

const (
	lzfWindow   = 8192           // the farthest reference
	lzfMaxItem  = 264            // the longest output of one item
	lzfMaxRatio = lzfMaxItem / 3 // that item takes three bytes
)

// An LZF item starts with a control byte. Its top three bits are the length of a
// reference less lzfMinLength, and its other bits are the top of the distance.
const (
	lzfLengthShift  = 5
	lzfDistanceMask = 1<<lzfLengthShift - 1
	lzfMinLength    = 2

	// Two values of the length are special.
	lzfLiterals      = 0 // the item is control+1 literal bytes
	lzfLongReference = 7 // the next byte is added to the length
)

// openLZF reads the two sizes that start an LZF string, and returns the unpacked size.
func (s *stringReader) openLZF() uint64 {
	s.lzf = true
	s.used = 0
	s.storedLeft = s.in.length()
	s.unpackedLeft = s.in.length()
	isEmpty := s.storedLeft == 0 || s.unpackedLeft == 0
	if isEmpty || s.unpackedLeft/lzfMaxRatio > s.storedLeft {
		s.in.failf("%d bytes of LZF cannot unpack to %d", s.storedLeft, s.unpackedLeft)
	}
	s.savedByLZF += int64(s.unpackedLeft - s.storedLeft)
	return s.unpackedLeft
}

// unpackLZF unpacks items until the string ends or out is full, and makes them ready.
func (s *stringReader) unpackLZF() {
	in := s.in
	if s.used > lzfWindow {
		// Keep only the window, to which later items can refer.
		s.used = copy(s.out[:], s.out[s.used-lzfWindow:s.used])
	}
	start := s.used
	for s.storedLeft > 0 && s.hasRoomForItem() && in.ok() {
		control := int(in.u8())
		length := control >> lzfLengthShift
		itemSize := 2 // the control byte, and the low byte of the distance
		switch length {
		case lzfLiterals:
			itemSize = control + 2
		case lzfLongReference:
			itemSize = 3
		}
		if uint64(itemSize) > s.storedLeft {
			in.failf("LZF data ends inside an item")
			return
		}
		s.storedLeft -= uint64(itemSize)

		if length == lzfLiterals {
			in.readFull(s.out[s.used : s.used+control+1])
			s.used += control + 1
			continue
		}
		if length == lzfLongReference {
			length += int(in.u8())
		}
		distance := ((control&lzfDistanceMask)<<8 | int(in.u8())) + 1
		from := s.used - distance
		if from < 0 {
			in.failf("LZF data refers to before its start")
			return
		}
		// The source may overlap the output, and then repeats.
		end := s.used + length + lzfMinLength
		for s.used < end {
			s.used += copy(s.out[s.used:end], s.out[from:s.used])
		}
	}

	s.ready = s.out[start:s.used]
	unpacked := uint64(len(s.ready))
	endsEarly := s.storedLeft == 0 && unpacked < s.unpackedLeft
	if endsEarly || unpacked > s.unpackedLeft {
		in.failf("LZF data does not unpack to its stated size")
		return
	}
	s.unpackedLeft -= unpacked
}

func (s *stringReader) hasRoomForItem() bool { return s.used <= len(s.out)-lzfMaxItem }
