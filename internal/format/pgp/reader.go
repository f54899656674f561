package pgp

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"

	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// Reader decrypts a message. Nothing that it returns is authentic until Read has
// given io.EOF, which also means that the source was read to its end.
//
// One goroutine decrypts and another decompresses. The source is read only
// within NewReader and Read, so a stalled one never holds up Close.
type Reader struct {
	Name string // the file name inside the message; untrusted text

	source    *source
	message   io.Reader // source without any armour; nil once used up
	encrypted *pipe
	plain     *pipe
	err       error

	stop    chan struct{}
	closing sync.Once
	running sync.WaitGroup
}

// NewReader opens a binary or armoured message with whichever passphrase fits.
// It refuses one that is not encrypted or has no integrity check. Errors of r
// come through unchanged, here and in Read.
func NewReader(r io.Reader, passphrases [][]byte) (*Reader, error) {
	d := &Reader{source: &source{r: r}, stop: make(chan struct{})}
	message, err := dearmour(bufio.NewReaderSize(d.source, trialSize))
	var key sessionKey
	if err == nil {
		key, err = unlock(message, passphrases)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errCutShort
	}
	if err != nil {
		return nil, d.source.explain(err)
	}
	d.message, d.encrypted, d.plain = message, newPipe(d.stop), newPipe(d.stop)
	decrypted := newPipe(d.stop)
	d.running.Go(func() { decrypted.sendAll(&decrypter{key: key, src: bufio.NewReader(d.encrypted)}) })
	d.running.Go(func() {
		c, err := openContent(decrypted)
		if err != nil {
			d.plain.end(err)
			return
		}
		d.Name = c.name
		d.plain.sendAll(c)
	})
	// The first chunk, even an empty one, shows that Name is set.
	if d.receive(); d.err != nil {
		_ = d.Close()
		return nil, d.err
	}
	return d, nil
}

// receive waits for the next chunk of plaintext, and feeds the pipeline meanwhile.
func (d *Reader) receive() {
	for {
		var hungry chan []byte
		if d.message != nil {
			hungry = d.encrypted.free
		}
		select {
		case chunk := <-hungry:
			if !d.encrypted.send(chunk, d.message) {
				d.message = nil
			}
		case chunk, open := <-d.plain.full:
			if d.plain.chunk, d.plain.unread = chunk, chunk; !open {
				d.err = d.ending(d.plain.err)
			}
			return
		case <-d.stop:
			d.err = errClosed
			return
		}
	}
}

// ending turns the end of the pipeline into the error that the caller gets.
func (d *Reader) ending(err error) error {
	if !errors.Is(err, io.EOF) {
		return d.source.explain(damaged(err))
	}
	_, _ = io.Copy(io.Discard, d.source) // text may follow armour; source keeps any error
	return d.source.explain(io.EOF)
}

func (d *Reader) Read(p []byte) (int, error) {
	for len(d.plain.unread) == 0 && d.err == nil {
		d.receive()
	}
	if d.err != nil {
		return 0, d.err
	}
	return d.plain.take(p), nil
}

// Close releases the goroutines. It does not close the source.
func (d *Reader) Close() error {
	d.closing.Do(func() { close(d.stop) })
	d.running.Wait()
	return nil
}

// errCutShort does not wrap io.ErrUnexpectedEOF, which is left to the source.
var errCutShort = errors.New("the encrypted file is cut short or damaged")

func damaged(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return fmt.Errorf("the encrypted file is damaged: %w", err)
}

// decrypter reads the encrypted packet, and gives io.EOF only if it is authentic.
type decrypter struct {
	key       sessionKey
	src       *bufio.Reader
	decrypted io.ReadCloser
}

func (d *decrypter) Read(p []byte) (int, error) {
	if d.decrypted == nil {
		sealed, err := packet.Read(d.src)
		if err == nil {
			d.decrypted, err = d.key.decrypt(sealed)
		}
		if err != nil {
			return 0, unexpected(err)
		}
	}
	n, err := d.decrypted.Read(p)
	if err != io.EOF {
		return n, err
	}
	if err := d.decrypted.Close(); err != nil {
		return n, fmt.Errorf("its integrity check failed: %w", err)
	}
	if err := expectEnd(d.src); err != nil {
		return n, err
	}
	return n, io.EOF
}

// source remembers a reader's error, which the layers above it would disguise.
type source struct {
	r   io.Reader
	err error
}

func (s *source) Read(p []byte) (n int, _ error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// explain prefers the reader's own error to what followed from it.
func (s *source) explain(err error) error {
	if s.err != nil && s.err != io.EOF { // an error that wraps io.EOF is a failure, not the end
		return s.err
	}
	return err
}

// dearmour returns the binary form of the message in src.
func dearmour(src *bufio.Reader) (*bufio.Reader, error) {
	prefix, _ := src.Peek(512) // the source repeats any error
	offset := armourOffset(prefix)
	if offset < 0 {
		return src, nil
	}
	_, _ = src.Discard(offset)
	// Decode keeps all header lines in memory.
	limited := &io.LimitedReader{R: src, N: maxSidePacketSize}
	block, err := armor.Decode(limited)
	if err != nil {
		return nil, errors.New("the header of the ASCII armour is cut short, damaged or too long")
	}
	limited.N = math.MaxInt64
	return bufio.NewReaderSize(block.Body, trialSize), nil
}
