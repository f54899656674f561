package pgp

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/klauspost/compress/zlib"

	"redoubt/internal/format/deflate"
)

// Packets are framed here rather than by go-crypto, which would choose a
// slower inflater, and reads to the end of any packet that it cannot parse.

const (
	tagPublicKeySession  = 1
	tagSignature         = 2
	tagPassphraseSession = 3
	tagOnePassSignature  = 4
	tagCompressed        = 8
	tagUnauthenticated   = 9
	tagMarker            = 10
	tagLiteral           = 11
	tagEncrypted         = 18
	tagOCB               = 20
	tagPadding           = 21

	oldFormat = 0x80 // a first byte that holds a 4-bit tag and the form of the length
	newFormat = 0xC0 // a first byte that holds a 6-bit tag
	noLength  = 3    // the old form for a packet that lasts as long as its container

	algorithmNone  = 0
	algorithmZIP   = 1
	algorithmZLIB  = 2
	algorithmBZip2 = 3

	// Limits on the packets that surround the data.
	maxSidePackets    = 32
	maxSidePacketSize = 64 << 10
)

var (
	errNoPacket = errors.New("found something other than an OpenPGP packet")
	errNested   = errors.New("compressed data is nested in compressed data, which is refused")
)

// tagOf returns the tag in a packet's first byte, or 0 if it cannot be one.
func tagOf(first byte) byte {
	switch first & newFormat {
	case newFormat:
		return first &^ newFormat
	case oldFormat:
		return first >> 2 & 15
	}
	return 0
}

// body reads the content of one packet.
type body struct {
	src     *bufio.Reader
	left    int64
	partial bool // another length follows when left runs out
	endless bool
}

// nextPacket gives io.EOF only between packets.
func nextPacket(src *bufio.Reader) (tag byte, b *body, err error) {
	first, err := src.ReadByte()
	if err != nil {
		return 0, nil, err
	}
	b = &body{src: src}
	switch tag = tagOf(first); {
	case tag == 0:
		err = errNoPacket
	case first >= newFormat:
		err = b.readLength()
	case first&3 == noLength:
		b.left, b.endless = math.MaxInt64, true
	default:
		b.left, err = b.number(1 << (first & 3))
	}
	return tag, b, err
}

func (b *body) number(size int) (n int64, err error) {
	for range size {
		next, err := b.src.ReadByte()
		if err != nil {
			return 0, unexpected(err)
		}
		n = n<<8 | int64(next)
	}
	return n, nil
}

func (b *body) readLength() error {
	first, err := b.number(1)
	if err != nil {
		return err
	}
	switch b.partial = first >= 224 && first < 255; {
	case b.partial:
		b.left = 1 << (first & 31)
	case first < 192:
		b.left = first
	case first < 224:
		b.left, err = b.number(1)
		b.left += (first-192)<<8 + 192
	default:
		b.left, err = b.number(4)
	}
	return err
}

func (b *body) Read(p []byte) (int, error) {
	for b.left == 0 {
		if !b.partial {
			return 0, io.EOF
		}
		if err := b.readLength(); err != nil {
			return 0, err
		}
	}
	n, err := b.src.Read(p[:min(int64(len(p)), b.left)])
	if b.left -= int64(n); b.left > 0 && !b.endless {
		err = unexpected(err)
	} else if !b.endless && errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// small reads the whole of a packet that is not data.
func (b *body) small() ([]byte, error) {
	if b.partial || b.left > maxSidePacketSize {
		return nil, fmt.Errorf("a packet beside the data is larger than %d KiB", maxSidePacketSize>>10)
	}
	return io.ReadAll(b)
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// nextData passes over signatures, which are not checked, and padding.
func nextData(src *bufio.Reader) (byte, *body, error) {
	for range maxSidePackets {
		tag, b, err := nextPacket(src)
		if err != nil || tag != tagSignature && tag != tagOnePassSignature && tag != tagMarker && tag != tagPadding {
			return tag, b, err
		}
		if _, err := b.small(); err != nil {
			return 0, nil, err
		}
	}
	return 0, nil, fmt.Errorf("more than %d packets beside the data", maxSidePackets)
}

// expectEnd reads src to its end, where no more data may be.
func expectEnd(src *bufio.Reader) error {
	switch _, _, err := nextData(src); {
	case errors.Is(err, io.EOF):
		return nil
	case err == nil, errors.Is(err, errNoPacket):
		return errors.New("more data follows the end of the message")
	default:
		return err
	}
}

// content is the file inside a decrypted message.
type content struct {
	name   string
	data   *body
	layers []*bufio.Reader // around data, innermost first
}

func openContent(decrypted io.Reader) (*content, error) {
	c := &content{}
	tag, b, err := c.enter(decrypted)
	if err == nil && tag == tagCompressed {
		var unpacked io.Reader
		if unpacked, err = c.decompress(b); err == nil {
			tag, b, err = c.enter(unpacked)
		}
	}
	switch {
	case err != nil:
		return nil, unexpected(err)
	case tag == tagCompressed:
		return nil, errNested
	case tag != tagLiteral:
		return nil, fmt.Errorf("found a packet of type %d in place of the data", tag)
	}
	var head [2]byte // the kind of data and the length of the name
	if _, err := io.ReadFull(b, head[:]); err != nil {
		return nil, unexpected(err)
	}
	if strings.IndexByte("btum", head[0]) < 0 {
		return nil, errors.New("the data is marked as neither binary nor text")
	}
	nameAndTime := make([]byte, int(head[1])+4)
	_, err = io.ReadFull(b, nameAndTime)
	c.name, c.data = string(nameAndTime[:head[1]]), b
	return c, unexpected(err)
}

func (c *content) layer(r io.Reader) *bufio.Reader {
	c.layers = append([]*bufio.Reader{bufio.NewReaderSize(r, pieceSize)}, c.layers...)
	return c.layers[0]
}

func (c *content) enter(r io.Reader) (byte, *body, error) { return nextData(c.layer(r)) }

func (c *content) decompress(b *body) (io.Reader, error) {
	packed := c.layer(b)
	algorithm, err := packed.ReadByte()
	switch {
	case err != nil:
		return nil, err
	case algorithm == algorithmNone:
		return packed, nil
	case algorithm == algorithmZIP:
		return deflate.NewReader(packed), nil
	case algorithm == algorithmZLIB:
		return zlib.NewReader(packed)
	case algorithm == algorithmBZip2:
		return bzip2.NewReader(packed), nil
	}
	return nil, fmt.Errorf("unknown compression algorithm %d", algorithm)
}

// Read gives io.EOF only when every layer around the data has given it too.
func (c *content) Read(p []byte) (int, error) {
	n, err := c.data.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	for _, layer := range c.layers {
		if err := expectEnd(layer); err != nil {
			return n, err
		}
	}
	return n, io.EOF
}

const (
	armourStart   = "-----BEGIN PGP MESSAGE-----"
	byteOrderMark = "\xEF\xBB\xBF"
)

// armourOffset returns where ASCII armour starts in prefix, or -1.
func armourOffset(prefix []byte) int {
	text := bytes.TrimLeft(bytes.TrimPrefix(prefix, []byte(byteOrderMark)), " \t\r\n")
	if n := min(len(text), len(armourStart)); n < 8 || string(text[:n]) != armourStart[:n] {
		return -1
	}
	return len(prefix) - len(text)
}

// IsEncrypted reports whether a file that starts with prefix looks like an
// encrypted OpenPGP message, binary or armoured. Give it 32 bytes or more.
func IsEncrypted(prefix []byte) bool {
	if armourOffset(prefix) >= 0 {
		return true
	}
	src := bufio.NewReader(bytes.NewReader(prefix))
	tag, _, err := nextData(src)
	if err != nil || tag != tagPassphraseSession && tag != tagPublicKeySession {
		return false
	}
	version, err := src.ReadByte()
	return err == nil && version >= 3 && version <= 6
}
