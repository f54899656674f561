package deflate

import (
	"bytes"
	"fmt"

	"github.com/klauspost/compress/flate"
)

const (
	maxLevel = 9
	// Up to this level, the library is slower than fastEncoder and hardly compresses better.
	maxFastLevel = 4

	// outputMargin is enough room for what a piece grows by if it does not compress.
	outputMargin = 1024
)

// An encoder ends each piece on a whole byte, so that the results can be joined.
type encoder interface{ compress(*piece) error }

func newEncoder(level int) (encoder, error) {
	switch {
	case level < 0 || level > maxLevel:
		return nil, fmt.Errorf("compression level %d is not from 0 to %d", level, maxLevel)
	case level == 0:
		return passThrough{}, nil
	case level <= maxFastLevel:
		return new(fastEncoder), nil
	}
	w, err := flate.NewWriter(nil, level)
	return libraryEncoder{w}, err
}

// passThrough is the encoder of level 0.
type passThrough struct{}

func (passThrough) compress(p *piece) error {
	p.packed = p.data[p.start:p.end]
	return nil
}

// libraryEncoder is the encoder of the high levels.
type libraryEncoder struct{ *flate.Writer }

func (e libraryEncoder) compress(p *piece) error {
	packed := bytes.NewBuffer(p.packed[:0])
	packed.Grow(p.end - p.start + outputMargin)
	e.ResetDict(packed, p.data[:p.start])
	_, err := e.Write(p.data[p.start:p.end])
	if err != nil {
		return err
	}
	if p.last {
		err = e.Close()
	} else {
		err = e.Flush()
	}
	p.packed = packed.Bytes()
	return err
}
