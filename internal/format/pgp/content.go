package pgp

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/klauspost/compress/zlib"

	"redoubt/internal/format/deflate"
)

// The algorithms of a compressed data packet.
const (
	algorithmNone  = 0
	algorithmZIP   = 1
	algorithmZLIB  = 2
	algorithmBZip2 = 3
)

// A literal data packet starts with a format, a file name and a date.
const (
	literalFormats  = "btum" // binary, text, UTF-8 and MIME
	literalDateSize = 4
)

var errNested = errors.New("compressed data is nested in compressed data, which is refused")

// content is the file inside a decrypted message.
type content struct {
	name   string
	data   *body
	layers []*bufio.Reader // the streams around data, innermost first
}

// openContent reads a decrypted message up to the first byte of its file.
func openContent(decrypted io.Reader) (*content, error) {
	c := &content{}
	literal, err := c.findLiteral(decrypted)
	if err != nil {
		return nil, unexpected(err)
	}
	c.data = literal
	c.name, err = readLiteralHeader(literal)
	if err != nil {
		return nil, unexpected(err)
	}
	return c, nil
}

// findLiteral returns the literal data packet, which may be inside one compressed packet.
func (c *content) findLiteral(decrypted io.Reader) (*body, error) {
	tag, b, err := nextData(c.addLayer(decrypted))
	if err != nil {
		return nil, err
	}
	if tag == tagCompressed {
		unpacked, err := decompress(c.addLayer(b))
		if err != nil {
			return nil, err
		}
		tag, b, err = nextData(c.addLayer(unpacked))
		if err != nil {
			return nil, err
		}
	}
	switch tag {
	case tagLiteral:
		return b, nil
	case tagCompressed:
		return nil, errNested
	default:
		return nil, fmt.Errorf("found a packet of type %d in place of the data", tag)
	}
}

// addLayer buffers r, and remembers it as the innermost layer.
func (c *content) addLayer(r io.Reader) *bufio.Reader {
	layer := bufio.NewReaderSize(r, pieceSize)
	c.layers = slices.Insert(c.layers, 0, layer)
	return layer
}

// decompress opens the body of a compressed data packet.
func decompress(packed *bufio.Reader) (io.Reader, error) {
	algorithm, err := packed.ReadByte()
	if err != nil {
		return nil, err
	}
	switch algorithm {
	case algorithmNone:
		return packed, nil
	case algorithmZIP:
		return deflate.NewReader(packed), nil
	case algorithmZLIB:
		return zlib.NewReader(packed)
	case algorithmBZip2:
		return bzip2.NewReader(packed), nil
	}
	return nil, fmt.Errorf("unknown compression algorithm %d", algorithm)
}

func readLiteralHeader(literal *body) (name string, err error) {
	var head [2]byte
	if _, err := io.ReadFull(literal, head[:]); err != nil {
		return "", err
	}
	format := head[0]
	nameSize := int(head[1])
	if strings.IndexByte(literalFormats, format) < 0 {
		return "", errors.New("the data is marked as neither binary nor text")
	}
	nameAndDate := make([]byte, nameSize+literalDateSize)
	if _, err := io.ReadFull(literal, nameAndDate); err != nil {
		return "", err
	}
	return string(nameAndDate[:nameSize]), nil
}

// Read gives io.EOF only when every layer around the data has ended too.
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
