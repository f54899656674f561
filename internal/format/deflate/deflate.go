// Package deflate writes and reads the format of RFC 1951, which is most of the
// work of a backup and of a restore. It exists because the libraries are too slow
// for either. The tests check all that it writes and reads against those
// libraries and against gpg.
package deflate

const (
	windowSize  = 32 << 10 // how far back a match can refer
	minMatch    = 3
	maxMatch    = 258
	maxCodeBits = 15
)

// The types of block (BTYPE).
const (
	storedBlock  = 0 // not compressed
	fixedBlock   = 1 // compressed with the codes that the RFC lists
	dynamicBlock = 2 // compressed with codes that the block's header gives
)

// Literal bytes and the lengths of matches share one alphabet, in which the 256
// bytes come first. Distances have an alphabet of their own.
const (
	endOfBlock        = 256
	firstLengthSymbol = 257
	maxMatchSymbol    = 285

	literalCount  = 286 // symbols in use, those of lengths included
	distanceCount = 30

	// The fixed codes also cover two reserved symbols in each alphabet.
	literalAlphabetSize  = 288
	distanceAlphabetSize = 32
)

// The header of a dynamic block gives the lengths of its two codes, and writes
// them in a third code, the code length code. It starts with three counts. Each
// count has a width in bits, and is stored less its minimum.
const (
	literalCountBits    = 5 // HLIT
	distanceCountBits   = 5 // HDIST
	codeLengthCountBits = 4 // HCLEN

	minLiteralCount    = 257
	minDistanceCount   = 1
	minCodeLengthCount = 4

	// Each length of the code length code has this width, which limits the length.
	codeLengthFieldBits = 3
	maxCodeLengthBits   = 1<<codeLengthFieldBits - 1
)

// codeLengthOrder is the order in which a header gives the lengths of the code
// length code.
var codeLengthOrder = [...]int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}
