package deflate

import "encoding/binary"

// A code is some bits to write. The bits are at the top of the word, and their
// number is at the bottom, under lengthMask.
type code uint64

const lengthMask = 63

// lowBits returns the code that writes the low length bits of n.
func lowBits(n uint16, length uint) code {
	// The two shifts add up to 64-length. Neither can reach 64, which would cost a check.
	return code(n)<<1<<(^length&63) | code(length)
}

func (c code) length() uint { return uint(c & lengthMask) }

// A bitWriter appends bits to a slice that has room for them and for one word
// more. It is passed by value so that it stays in registers.
type bitWriter struct {
	bits code // the pending bits, the newest at the top; what is below them is junk
	n    code // its length counts the pending bits; it is a code so that whole codes can be added
	pos  uint // where in the slice the pending bits go
}

func (w bitWriter) put(c code) bitWriter {
	return bitWriter{bits: w.bits>>c.length() | c, n: w.n + c, pos: w.pos}
}

// flush writes the pending bits to out. Those of an incomplete byte stay pending.
//
// It must be called after four literals, or after one match. At most 59 bits are
// then pending, so they stay clear of the low five, where put leaves a code's length.
func (w bitWriter) flush(out []byte) bitWriter {
	// The length of -w.n is 64 less the number of pending bits.
	binary.LittleEndian.PutUint64(out[w.pos:w.pos+8], uint64(w.bits>>(-w.n).length()))
	return bitWriter{bits: w.bits, n: w.n & 7, pos: w.pos + w.n.length()>>3}
}

// padToByte adds zeros up to the next byte boundary.
func (w bitWriter) padToByte() bitWriter { return w.put(lowBits(0, uint(-w.n&7))) }

// joinCodes returns one code that writes first and then second.
func joinCodes(first, second code) code {
	both := bitWriter{}.put(first).put(second)
	return both.bits&^lengthMask | both.n&lengthMask
}
