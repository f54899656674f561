package pgp

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

const (
	// trialSize is how much of the encrypted data a key is tried on at first.
	trialSize = 16 << 10
	// longTrialSize holds all the side packets that may precede the data. It is doubled
	// because the encrypted packet may spend a byte of length on each byte of content.
	longTrialSize = 2*maxSidePackets*maxSidePacketSize + trialSize
)

var errTrialOver = errors.New("end of the trial data")

// trial is the start of the encrypted packet, on which keys are tried.
type trial struct {
	// src still has all the trial data to give.
	src         *bufio.Reader
	data        []byte
	isWholeFile bool
}

// peek makes the trial size bytes long, or as long as the file.
func (t *trial) peek(size int) error {
	// NewReaderSize adds no second buffer to a reader whose own is large enough.
	t.src = bufio.NewReaderSize(t.src, size)
	data, err := t.src.Peek(size)
	t.data = data
	t.isWholeFile = errors.Is(err, io.EOF)
	if t.isWholeFile {
		return nil
	}
	return err
}

// open parses the encrypted packet.
func (t *trial) open() (packet.Packet, error) {
	if t.isWholeFile {
		return packet.Read(bytes.NewReader(t.data))
	}
	return packet.Read(io.MultiReader(bytes.NewReader(t.data), trialEnd{}))
}

// trialEnd follows the trial data, so that its end is not taken for the end of the file.
type trialEnd struct{}

func (trialEnd) Read([]byte) (int, error) { return 0, errTrialOver }
