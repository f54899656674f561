package pgp

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// Reader decrypts a message. Nothing that it returns is authentic until Read has
// given io.EOF, which also means that the source was read to its end.
//
// One goroutine decrypts and another decompresses. The source is read only
// within NewReader and Read, so a stalled source never holds up Close.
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
// It refuses a message that is not encrypted or has no integrity check. Errors of
// r come through unchanged, here and in Read.
func NewReader(r io.Reader, passphrases [][]byte) (*Reader, error) {
	d := &Reader{source: &source{r: r}, stop: make(chan struct{})}
	key, err := d.open(passphrases)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errCutShort
	}
	if err != nil {
		return nil, d.source.explain(err)
	}
	d.startPipeline(key)
	// Name is set before the first chunk is sent, even if that chunk is empty.
	d.receive()
	if d.err != nil {
		_ = d.Close()
		return nil, d.err
	}
	return d, nil
}

// open reads up to the encrypted packet, and returns that packet's key.
func (d *Reader) open(passphrases [][]byte) (sessionKey, error) {
	message, err := dearmour(bufio.NewReaderSize(d.source, trialSize))
	if err != nil {
		return sessionKey{}, err
	}
	key, rest, err := unlock(message, passphrases)
	d.message = rest
	return key, err
}

// startPipeline starts the two goroutines that turn d.encrypted into d.plain.
func (d *Reader) startPipeline(key sessionKey) {
	d.encrypted = newPipe(d.stop)
	decrypted := newPipe(d.stop)
	d.plain = newPipe(d.stop)
	d.running.Go(func() {
		decrypted.sendAll(&decrypter{key: key, src: bufio.NewReader(d.encrypted)})
	})
	d.running.Go(func() {
		c, err := openContent(decrypted)
		if err != nil {
			d.plain.end(err)
			return
		}
		d.Name = c.name
		d.plain.sendAll(c)
	})
}

// receive waits for the next chunk of plaintext, and feeds the pipeline meanwhile.
func (d *Reader) receive() {
	for {
		// Once the message is used up, free stays nil and its case is never chosen.
		var free chan []byte
		if d.message != nil {
			free = d.encrypted.free
		}
		select {
		case chunk := <-free:
			more := d.encrypted.send(chunk, d.message)
			if !more {
				d.message = nil
			}
		case chunk, open := <-d.plain.full:
			d.plain.setChunk(chunk)
			if !open {
				d.err = d.finalError(d.plain.err)
			}
			return
		case <-d.stop:
			d.err = errClosed
			return
		}
	}
}

// finalError turns the end of the pipeline into the error that the caller gets.
func (d *Reader) finalError(err error) error {
	if !errors.Is(err, io.EOF) {
		return d.source.explain(damaged(err))
	}
	// Text may follow the armour. The source remembers any error.
	_, _ = io.Copy(io.Discard, d.source)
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

// errCutShort does not wrap io.ErrUnexpectedEOF, so that callers see that error only
// if the source returned it.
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

func (d *decrypter) open() error {
	sealed, err := packet.Read(d.src)
	if err != nil {
		return err
	}
	d.decrypted, err = d.key.decrypt(sealed)
	return err
}

func (d *decrypter) Read(p []byte) (int, error) {
	if d.decrypted == nil {
		if err := d.open(); err != nil {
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

// explain returns the reader's own error if there is one, because err then only
// follows from it.
func (s *source) explain(err error) error {
	if s.err != nil && s.err != io.EOF { // an error that wraps io.EOF is a failure, not the end
		return s.err
	}
	return err
}
