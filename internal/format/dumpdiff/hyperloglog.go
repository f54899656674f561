package dumpdiff

import "bytes"

// A HyperLogLog is a string. Its header ends in a cached count, which a read may refresh on
// one server only. Its registers are dense or sparse, as the server's settings decide.
const (
	hllHeaderSize = 16
	denseMagic    = "HYLL\x00\x00\x00\x00"
	sparseMagic   = "HYLL\x01\x00\x00\x00"

	registerCount = 1 << 14
	registerBits  = 6
	denseSize     = registerCount * registerBits / 8

	// The longest form is a sparse one that spends two bytes on each register.
	maxHLLSize = hllHeaderSize + 2*registerCount
)

// The sparse form is a list of runs. The top bits of a run's first byte give its kind.
const (
	longZeroRun = 0x40 // 01xxxxxx yyyyyyyy; below this, 00xxxxxx is a short run of zeros
	valueRun    = 0x80 // 1vvvvvxx
)

type registers [registerCount]byte

// unpack fills in the registers, and reports whether value is a well-formed HyperLogLog.
func (r *registers) unpack(value []byte) bool {
	switch {
	case len(value) < hllHeaderSize || len(value) > maxHLLSize:
		return false
	case bytes.HasPrefix(value, []byte(denseMagic)):
		return r.unpackDense(value[hllHeaderSize:])
	case bytes.HasPrefix(value, []byte(sparseMagic)):
		return r.unpackSparse(value[hllHeaderSize:])
	}
	return false
}

func (r *registers) unpackDense(data []byte) bool {
	if len(data) != denseSize {
		return false
	}
	// Three bytes hold four registers, the first in the lowest bits.
	for i := range denseSize / 3 {
		bits := uint32(data[3*i]) | uint32(data[3*i+1])<<8 | uint32(data[3*i+2])<<16
		for j := range 4 {
			r[4*i+j] = byte(bits>>(registerBits*j)) % (1 << registerBits)
		}
	}
	return true
}

func (r *registers) unpackSparse(data []byte) bool {
	clear(r[:])
	next := 0
	for len(data) > 0 {
		first := int(data[0])
		data = data[1:]
		switch {
		case first < longZeroRun:
			next += first + 1
		case first < valueRun:
			if len(data) == 0 {
				return false
			}
			next += (first-longZeroRun)<<8 + int(data[0]) + 1
			data = data[1:]
		default:
			value := byte((first-valueRun)>>2 + 1)
			end := next + first&3 + 1
			if end > registerCount {
				return false
			}
			for ; next < end; next++ {
				r[next] = value
			}
		}
	}
	return next == registerCount
}
