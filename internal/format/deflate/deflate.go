// Package deflate writes and reads the format of RFC 1951, which is most of the
// work of a backup and of a restore. It exists because the libraries are too slow
// for either; its tests have them and gpg judge all that it writes and reads.
package deflate

const (
	windowSize  = 32 << 10 // how far back a match can refer
	maxMatch    = 258
	maxCodeBits = 15
)

// sizeOrder is the order in which a block's header gives its code for code sizes.
var sizeOrder = [...]int{16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15}
