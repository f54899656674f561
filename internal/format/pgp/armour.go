package pgp

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"

	"github.com/ProtonMail/go-crypto/openpgp/armor"
)

const (
	armourStart   = "-----BEGIN PGP MESSAGE-----"
	byteOrderMark = "\xEF\xBB\xBF"

	// minArmourStart is how much of armourStart a short prefix must show.
	minArmourStart = 8
	// armourSearchSize is how far into a file the armour may start.
	armourSearchSize = 512
)

// armourOffset returns where ASCII armour starts in prefix, or -1.
func armourOffset(prefix []byte) int {
	text := bytes.TrimPrefix(prefix, []byte(byteOrderMark))
	text = bytes.TrimLeft(text, " \t\r\n")
	n := min(len(text), len(armourStart))
	if n < minArmourStart || string(text[:n]) != armourStart[:n] {
		return -1
	}
	return len(prefix) - len(text)
}

// dearmour returns the binary form of the message in src.
func dearmour(src *bufio.Reader) (*bufio.Reader, error) {
	prefix, _ := src.Peek(armourSearchSize) // the source repeats any error on the next read
	offset := armourOffset(prefix)
	if offset < 0 {
		return src, nil
	}
	_, _ = src.Discard(offset)
	// Decode keeps all header lines in memory, so the input is limited until it returns.
	limited := &io.LimitedReader{R: src, N: maxSidePacketSize}
	block, err := armor.Decode(limited)
	if err != nil {
		return nil, errors.New("the header of the ASCII armour is cut short, damaged or too long")
	}
	limited.N = math.MaxInt64
	return bufio.NewReaderSize(block.Body, trialSize), nil
}
