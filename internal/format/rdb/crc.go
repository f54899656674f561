package rdb

import "encoding/binary"

// Redis uses the reflected Jones polynomial, with no inversion at either end.
const crcPolynomial = 0x95AC9329AC4BC9B5

// A CRC is a chain of dependent table look-ups. Running four chains over
// neighbouring lanes keeps the processor busy while each one waits.
const crcLane = 512

// A crcTable advances a CRC over a fixed number of zero bytes.
type crcTable [8][256]uint64

var crcByte, crcWord, crcSkipLane = crcTables()

func crcTables() (one [256]uint64, word, lane crcTable) {
	for i := range one {
		crc := uint64(i)
		for range 8 {
			crc = crc>>1 ^ crcPolynomial&-(crc&1)
		}
		one[i] = crc
	}
	for place := range word {
		for i := range one {
			crc := uint64(i) << (8 * place)
			for range 8 {
				crc = crc>>8 ^ one[byte(crc)]
			}
			word[place][i] = crc
		}
	}
	for place := range lane {
		for i := range one {
			crc := uint64(i) << (8 * place)
			for range crcLane / 8 {
				crc = word.advance(crc)
			}
			lane[place][i] = crc
		}
	}
	return one, word, lane
}

func (t *crcTable) advance(crc uint64) uint64 {
	return t[0][byte(crc)] ^ t[1][byte(crc>>8)] ^ t[2][byte(crc>>16)] ^ t[3][byte(crc>>24)] ^
		t[4][byte(crc>>32)] ^ t[5][byte(crc>>40)] ^ t[6][byte(crc>>48)] ^ t[7][crc>>56]
}

// CRC64 extends the checksum of RDB files and DUMP payloads, which starts at 0, over p.
func CRC64(crc uint64, p []byte) uint64 {
	le := binary.LittleEndian
	for ; len(p) >= 4*crcLane; p = p[4*crcLane:] {
		lanes := (*[4 * crcLane]byte)(p)
		var b, c, d uint64
		for i := 0; i <= crcLane-8; i += 8 {
			crc = crcWord.advance(crc ^ le.Uint64(lanes[i:i+8]))
			b = crcWord.advance(b ^ le.Uint64(lanes[crcLane+i:crcLane+i+8]))
			c = crcWord.advance(c ^ le.Uint64(lanes[2*crcLane+i:2*crcLane+i+8]))
			d = crcWord.advance(d ^ le.Uint64(lanes[3*crcLane+i:3*crcLane+i+8]))
		}
		crc = crcSkipLane.advance(crcSkipLane.advance(crcSkipLane.advance(crc)^b)^c) ^ d
	}
	for ; len(p) >= 8; p = p[8:] {
		crc = crcWord.advance(crc ^ le.Uint64(p))
	}
	for _, b := range p {
		crc = crc>>8 ^ crcByte[byte(crc)^b]
	}
	return crc
}
