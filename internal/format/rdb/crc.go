package rdb

import "encoding/binary"

// Redis uses the reflected Jones polynomial, with no inversion at either end.
const crcPolynomial = 0x95AC9329AC4BC9B5

// A CRC is a chain of dependent table look-ups. Running four chains over
// neighbouring lanes keeps the processor busy while each chain waits.
const crcLane = 512

// A crcTable advances a CRC over a fixed number of zero bytes.
type crcTable [8][256]uint64

var (
	crcByte     = makeByteTable()
	crcWord     = makeTable(8, advanceByte)
	crcSkipLane = makeTable(crcLane/8, crcWord.advance)
)

// makeByteTable returns the classic table, which advances a CRC over one byte.
func makeByteTable() (table [256]uint64) {
	for i := range table {
		crc := uint64(i)
		for range 8 {
			carry := crc & 1
			crc >>= 1
			if carry == 1 {
				crc ^= crcPolynomial
			}
		}
		table[i] = crc
	}
	return table
}

// makeTable returns the table that does the same as calling step the given number of times.
func makeTable(steps int, step func(crc uint64) uint64) (table crcTable) {
	for place := range table {
		for b := range table[place] {
			crc := uint64(b) << (8 * place)
			for range steps {
				crc = step(crc)
			}
			table[place][b] = crc
		}
	}
	return table
}

// advanceByte advances a CRC over one zero byte.
func advanceByte(crc uint64) uint64 { return crc>>8 ^ crcByte[byte(crc)] }

func (t *crcTable) advance(crc uint64) uint64 {
	return t[0][byte(crc)] ^ t[1][byte(crc>>8)] ^ t[2][byte(crc>>16)] ^ t[3][byte(crc>>24)] ^
		t[4][byte(crc>>32)] ^ t[5][byte(crc>>40)] ^ t[6][byte(crc>>48)] ^ t[7][crc>>56]
}

// CRC64 extends the checksum of RDB files and DUMP payloads, which starts at 0, over p.
func CRC64(crc uint64, p []byte) uint64 {
	le := binary.LittleEndian
	for ; len(p) >= 4*crcLane; p = p[4*crcLane:] {
		lanes := (*[4 * crcLane]byte)(p)
		var b, c, d uint64 // the CRCs of the second, third and fourth lane
		for i := 0; i <= crcLane-8; i += 8 {
			crc = crcWord.advance(crc ^ le.Uint64(lanes[i:i+8]))
			b = crcWord.advance(b ^ le.Uint64(lanes[crcLane+i:crcLane+i+8]))
			c = crcWord.advance(c ^ le.Uint64(lanes[2*crcLane+i:2*crcLane+i+8]))
			d = crcWord.advance(d ^ le.Uint64(lanes[3*crcLane+i:3*crcLane+i+8]))
		}
		// A CRC is linear, so each lane is added after the CRC so far has skipped that lane.
		crc = crcSkipLane.advance(crc) ^ b
		crc = crcSkipLane.advance(crc) ^ c
		crc = crcSkipLane.advance(crc) ^ d
	}
	for ; len(p) >= 8; p = p[8:] {
		crc = crcWord.advance(crc ^ le.Uint64(p))
	}
	for _, b := range p {
		crc = crc>>8 ^ crcByte[byte(crc)^b]
	}
	return crc
}
