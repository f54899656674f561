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

type sessionKey struct {
	cipher packet.CipherFunction
	key    []byte
}

// unlock finds the key of the message in src. It also returns the rest of the message,
// from the start of the encrypted packet.
func unlock(src *bufio.Reader, passphrases [][]byte) (sessionKey, io.Reader, error) {
	sessions, err := readSessions(src)
	if err != nil {
		return sessionKey{}, nil, err
	}
	start := &trial{src: src}
	if err := start.peek(trialSize); err != nil {
		return sessionKey{}, nil, err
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
				return k, start.src, nil
			}
			// Any other error says more than ErrPassphrase does.
			if !errors.Is(err, ErrPassphrase) {
				failure = err
			}
		}
	}
	return sessionKey{}, nil, failure
}

// try returns nil if the key fits the encrypted packet that begins with start.
// In gpg's own files any passphrase yields a key, and one wrong key in 65536
// passes the format's quick check, so the content must also begin properly.
func (k sessionKey) try(start *trial) error {
	p, err := start.open()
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
	if err := k.checkSidePackets(start); err != nil {
		return err
	}

	err = k.openTrialContent(start)
	cutShort := errors.Is(err, io.ErrUnexpectedEOF) && start.isWholeFile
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

// checkSidePackets fails if the content starts with side packets that lead to no other
// packet. A side packet may hold anything, so only what follows it tells it from the noise
// of a wrong key. The trial grows if it is too short to show that.
func (k sessionKey) checkSidePackets(start *trial) error {
	err := k.skipSidePackets(start)
	if errors.Is(err, errTrialOver) {
		if err := start.peek(longTrialSize); err != nil {
			return err
		}
		err = k.skipSidePackets(start)
	}
	if err != nil {
		return ErrPassphrase
	}
	return nil
}

// skipSidePackets reads past the side packets at the start of the content, if it has any.
func (k sessionKey) skipSidePackets(start *trial) error {
	decrypted, err := k.decryptTrial(start)
	if err != nil {
		return err
	}
	packets := bufio.NewReader(decrypted)
	first, _ := packets.Peek(1) // openTrialContent meets any error again, and judges it.
	if len(first) == 0 || !isIgnored(tagOf(first[0])) {
		return nil
	}
	_, _, err = nextData(packets)
	return err
}

// openTrialContent decrypts start from its beginning, up to the first byte of the file inside.
func (k sessionKey) openTrialContent(start *trial) error {
	decrypted, err := k.decryptTrial(start)
	if err != nil {
		return err
	}
	_, err = openContent(decrypted)
	return err
}

func (k sessionKey) decryptTrial(start *trial) (io.Reader, error) {
	p, err := start.open()
	if err != nil {
		return nil, err
	}
	return k.decrypt(p)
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
