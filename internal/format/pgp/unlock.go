package pgp

import (
	"bufio"
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"errors"
	"io"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"golang.org/x/crypto/cast5" //nolint:staticcheck // only to read what old releases of gpg wrote
)

// ErrPassphrase means that no passphrase opens a message. Damage to its first
// bytes looks the same.
var ErrPassphrase = errors.New("wrong passphrase, or the start of the file is damaged")

// trialSize is how much of the encrypted data a key is tried on.
const trialSize = 16 << 10

type sessionKey struct {
	cipher packet.CipherFunction
	key    []byte
}

// unlock finds the key of the message in src, and leaves src at the start of
// the encrypted packet.
func unlock(src *bufio.Reader, passphrases [][]byte) (sessionKey, error) {
	sessions, err := readSessions(src)
	if err != nil {
		return sessionKey{}, err
	}
	start, err := src.Peek(trialSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return sessionKey{}, err
	}
	failure := ErrPassphrase
	for _, passphrase := range passphrases {
		for _, session := range sessions {
			var k sessionKey
			k.key, k.cipher, err = session.Decrypt(passphrase)
			if err != nil {
				continue
			}
			err = k.try(start)
			if err == nil {
				return k, nil
			}
			// Any other error says more than ErrPassphrase does.
			if !errors.Is(err, ErrPassphrase) {
				failure = err
			}
		}
	}
	return sessionKey{}, failure
}

var errTrialOver = errors.New("end of the trial data")

// trialEnd follows the trial data, so that its end is not taken for the end of the file.
type trialEnd struct{}

func (trialEnd) Read([]byte) (int, error) { return 0, errTrialOver }

// openTrial parses the encrypted packet that begins with start.
func openTrial(start []byte) (packet.Packet, error) {
	if isWholeFile(start) {
		return packet.Read(bytes.NewReader(start))
	}
	return packet.Read(io.MultiReader(bytes.NewReader(start), trialEnd{}))
}

// isWholeFile reports whether the trial data reaches the end of the file.
func isWholeFile(start []byte) bool { return len(start) < trialSize }

// try returns nil if the key fits the encrypted packet that begins with start.
// In gpg's own files any passphrase yields a key, and one wrong key in 65536
// passes the format's quick check, so the content must also begin properly.
func (k sessionKey) try(start []byte) error {
	p, err := openTrial(start)
	if err != nil {
		return damaged(err)
	}
	sealed, ok := p.(*packet.SymmetricallyEncrypted)
	if !ok || sealed.Version != 1 {
		return nil // with AEAD, the passphrase packet has authenticated the key
	}
	if err := k.quickCheck(sealed.Contents); err != nil {
		return err
	}

	err = k.openTrialContent(start)
	cutShort := errors.Is(err, io.ErrUnexpectedEOF) && isWholeFile(start)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errTrialOver):
		return nil // bzip2 yields nothing until it has read a whole block
	case errors.Is(err, errNested), cutShort:
		return damaged(err)
	}
	return ErrPassphrase
}

// openTrialContent decrypts start from its beginning, up to the first byte of the file inside.
func (k sessionKey) openTrialContent(start []byte) error {
	p, err := openTrial(start)
	if err != nil {
		return err
	}
	decrypted, err := k.decrypt(p)
	if err != nil {
		return err
	}
	_, err = openContent(decrypted)
	return err
}

func (k sessionKey) blockCipher() (cipher.Block, error) {
	switch k.cipher {
	case packet.CipherCAST5:
		return cast5.NewCipher(k.key)
	case packet.Cipher3DES:
		return des.NewTripleDESCipher(k.key)
	default:
		return aes.NewCipher(k.key)
	}
}

// quickCheck decrypts the start of the data, which is one random block followed by
// a repeat of that block's last two bytes.
func (k sessionKey) quickCheck(encrypted io.Reader) error {
	block, err := k.blockCipher()
	if err != nil {
		return ErrPassphrase
	}
	n := block.BlockSize()
	prefix := make([]byte, n+2)
	if _, err := io.ReadFull(encrypted, prefix); err != nil {
		return damaged(unexpected(err))
	}
	packet.NewOCFBDecrypter(block, prefix, packet.OCFBNoResync) // decrypts prefix in place
	if !bytes.Equal(prefix[n-2:n], prefix[n:]) {
		return ErrPassphrase
	}
	return nil
}

func (k sessionKey) decrypt(p packet.Packet) (io.ReadCloser, error) {
	sealed, ok := p.(packet.EncryptedDataPacket)
	if !ok {
		return nil, errors.New("no encrypted data follows the passphrase packet")
	}
	return sealed.Decrypt(k.cipher, k.key)
}
