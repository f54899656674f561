package pgp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
)

// Packets are framed here rather than by go-crypto, which would choose a
// slower inflater, and reads to the end of any packet that it cannot parse.

// The tags of packets.
const (
	tagPublicKeySession  = 1
	tagSignature         = 2
	tagPassphraseSession = 3
	tagOnePassSignature  = 4
	tagCompressed        = 8
	tagUnauthenticated   = 9 // encrypted data without an integrity check
	tagMarker            = 10
	tagLiteral           = 11
	tagEncrypted         = 18
	tagOCB               = 20
	tagPadding           = 21
)

// The first byte of a packet (RFC 4880, section 4.2).
const (
	formatMask = 0xC0
	newFormat  = 0xC0 // the other bits hold the tag
	oldFormat  = 0x80 // the other bits hold a 4-bit tag, and then the length type

	oldTagShift       = 2
	oldTagMask        = 0x0F
	oldLengthTypeMask = 0x03
	// indeterminateLength is the length type of a packet that lasts as long as its container.
	indeterminateLength = 3
)

// In the new format, the first byte of a length says which form the length has.
// Each form starts at one of these values.
const (
	twoOctetLength  = 192
	partialLength   = 224
	fiveOctetLength = 255
)

// Limits on side packets, which are the packets that surround the data.
const (
	maxSidePackets    = 32
	maxSidePacketSize = 64 << 10
)

var errNoPacket = errors.New("found something other than an OpenPGP packet")

// tagOf returns the tag in a packet's first byte, or 0 if no packet starts with that byte.
func tagOf(first byte) byte {
	switch first & formatMask {
	case newFormat:
		return first &^ formatMask
	case oldFormat:
		return first >> oldTagShift & oldTagMask
	}
	return 0
}

// body reads the content of one packet.
type body struct {
	src           *bufio.Reader
	left          int64
	partial       bool // another length follows when left runs out
	indeterminate bool // the packet ends where src ends
}

// nextPacket reads a packet's header. It gives io.EOF only between packets.
func nextPacket(src *bufio.Reader) (tag byte, b *body, err error) {
	first, err := src.ReadByte()
	if err != nil {
		return 0, nil, err
	}
	tag = tagOf(first)
	if tag == 0 {
		return 0, nil, errNoPacket
	}
	b = &body{src: src}
	if first&formatMask == newFormat {
		err = b.readNewLength()
	} else {
		err = b.readOldLength(first & oldLengthTypeMask)
	}
	return tag, b, err
}

// readNumber reads a big-endian number of size bytes.
func (b *body) readNumber(size int) (n int64, err error) {
	for range size {
		next, err := b.src.ReadByte()
		if err != nil {
			return 0, unexpected(err)
		}
		n = n<<8 | int64(next)
	}
	return n, nil
}

func (b *body) readOldLength(lengthType byte) (err error) {
	if lengthType == indeterminateLength {
		b.left = math.MaxInt64
		b.indeterminate = true
		return nil
	}
	b.left, err = b.readNumber(1 << lengthType)
	return err
}

func (b *body) readNewLength() error {
	first, err := b.readNumber(1)
	if err != nil {
		return err
	}
	b.partial = false
	switch {
	case first < twoOctetLength:
		b.left = first
	case first < partialLength:
		var second int64
		second, err = b.readNumber(1)
		b.left = (first-twoOctetLength)<<8 + second + twoOctetLength
	case first < fiveOctetLength:
		b.left = 1 << (first - partialLength)
		b.partial = true
	default:
		b.left, err = b.readNumber(4)
	}
	return err
}

func (b *body) Read(p []byte) (int, error) {
	for b.left == 0 {
		if !b.partial {
			return 0, io.EOF
		}
		if err := b.readNewLength(); err != nil {
			return 0, err
		}
	}
	limit := min(int64(len(p)), b.left)
	n, err := b.src.Read(p[:limit])
	b.left -= int64(n)
	switch {
	case b.indeterminate:
		return n, err
	case b.left > 0:
		return n, unexpected(err)
	case errors.Is(err, io.EOF):
		return n, nil // the next call finds out whether the packet ends here too
	}
	return n, err
}

// readSidePacket reads the whole of a packet that is not data.
func (b *body) readSidePacket() ([]byte, error) {
	if b.partial || b.left > maxSidePacketSize {
		return nil, fmt.Errorf("a packet beside the data is larger than %d KiB", maxSidePacketSize>>10)
	}
	return io.ReadAll(b)
}

// unexpected turns io.EOF into io.ErrUnexpectedEOF.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// isIgnored reports whether packets with this tag are passed over. Signatures are
// among them: they are not checked.
func isIgnored(tag byte) bool {
	switch tag {
	case tagSignature, tagOnePassSignature, tagMarker, tagPadding:
		return true
	}
	return false
}

// nextData is nextPacket for the next packet that is not ignored.
func nextData(src *bufio.Reader) (byte, *body, error) {
	for range maxSidePackets {
		tag, b, err := nextPacket(src)
		if err != nil || !isIgnored(tag) {
			return tag, b, err
		}
		if _, err := b.readSidePacket(); err != nil {
			return 0, nil, err
		}
	}
	return 0, nil, fmt.Errorf("more than %d packets beside the data", maxSidePackets)
}

// expectEnd reads src to its end, and fails if it finds more data.
func expectEnd(src *bufio.Reader) error {
	_, _, err := nextData(src)
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case err == nil, errors.Is(err, errNoPacket):
		return errors.New("more data follows the end of the message")
	default:
		return err
	}
}

// IsEncrypted reports whether a file that starts with prefix looks like an
// encrypted OpenPGP message, binary or armoured. Give it 32 bytes or more.
func IsEncrypted(prefix []byte) bool {
	if armourOffset(prefix) >= 0 {
		return true
	}
	src := bufio.NewReader(bytes.NewReader(prefix))
	tag, _, err := nextData(src)
	isSession := tag == tagPassphraseSession || tag == tagPublicKeySession
	if err != nil || !isSession {
		return false
	}
	const oldestVersion, newestVersion = 3, 6 // of session key packets
	version, err := src.ReadByte()
	if err != nil {
		return false
	}
	return oldestVersion <= version && version <= newestVersion
}
