package pgp

import (
	"bufio"
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"errors"
	"fmt"
	"io"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"github.com/ProtonMail/go-crypto/openpgp/s2k"
	"golang.org/x/crypto/cast5" //nolint:staticcheck // only to read what old releases of gpg wrote
)

// ErrPassphrase means that no passphrase opens a message. Damage to its first
// bytes looks the same.
var ErrPassphrase = errors.New("wrong passphrase, or the start of the file is damaged")

// Limits on the work that a file can ask for before anything in it is verified.
const (
	maxSessions        = 8
	maxArgon2MemoryLog = 16 // of KiB, so 64 MiB
	maxArgon2Passes    = 8
)

// trialSize is how much of the encrypted data a key is tried on.
const trialSize = 16 << 10

func init() {
	packet.V5Disabled = false // or go-crypto refuses the passphrase packet of gpg's OCB files
}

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
			if k.key, k.cipher, err = session.Decrypt(passphrase); err != nil {
				continue
			}
			switch err := k.try(start); {
			case err == nil:
				return k, nil
			case !errors.Is(err, ErrPassphrase):
				failure = err
			}
		}
	}
	return sessionKey{}, failure
}

// readSessions reads the packets before the encrypted data.
func readSessions(src *bufio.Reader) (sessions []*packet.SymmetricKeyEncrypted, err error) {
	for range maxSidePackets {
		first, err := src.Peek(1)
		if err != nil {
			return nil, unexpected(err)
		}
		switch tagOf(first[0]) {
		case tagEncrypted, tagOCB:
			if len(sessions) == 0 {
				return nil, errors.New("the file is encrypted to a public key, not with a passphrase; decrypt it with gpg first")
			}
			return sessions, nil
		case tagUnauthenticated:
			return nil, errors.New("the file is encrypted without an integrity check (MDC), so changes to it would go unnoticed")
		case tagPassphraseSession, tagPublicKeySession, tagMarker:
		default:
			if len(sessions) > 0 {
				return nil, errors.New("the file is damaged: no encrypted data follows its passphrase packet")
			}
			return nil, errors.New("the file is not an encrypted OpenPGP message")
		}
		tag, b, err := nextPacket(src)
		if err != nil {
			return nil, err
		}
		raw, err := b.small()
		if err != nil {
			return nil, err
		}
		if tag == tagPassphraseSession {
			session, err := parseSession(raw)
			if err != nil {
				return nil, err
			}
			if sessions = append(sessions, session); len(sessions) > maxSessions {
				return nil, fmt.Errorf("the file has more than %d passphrase packets", maxSessions)
			}
		}
	}
	return nil, fmt.Errorf("the file has more than %d packets before its data", maxSidePackets)
}

func parseSession(raw []byte) (*packet.SymmetricKeyEncrypted, error) {
	p, err := (&packet.OpaquePacket{Tag: tagPassphraseSession, Contents: raw}).Parse()
	session, ok := p.(*packet.SymmetricKeyEncrypted)
	if !ok {
		return nil, fmt.Errorf("the passphrase packet is damaged, or uses an algorithm that only gpg reads: %w", err)
	}
	// go-crypto has checked that these bytes exist, but does not show them.
	derivation := raw[map[int]int{4: 2, 5: 3, 6: 5}[session.Version]:]
	if s2k.Mode(derivation[0]) == s2k.Argon2S2K {
		passes, memoryLog := derivation[1+s2k.Argon2SaltSize], derivation[3+s2k.Argon2SaltSize]
		if passes > maxArgon2Passes || memoryLog > maxArgon2MemoryLog {
			return nil, fmt.Errorf("the file asks for %d Argon2 passes over %d MiB; the limit is %d passes over %d MiB",
				passes, 1<<memoryLog>>10, maxArgon2Passes, 1<<maxArgon2MemoryLog>>10)
		}
	}
	return session, nil
}

var errTrialOver = errors.New("end of the trial data")

// trialEnd tells the end of a trial from the end of a file.
type trialEnd struct{}

func (trialEnd) Read([]byte) (int, error) { return 0, errTrialOver }

// try tells whether the key fits the encrypted packet that begins with start.
// In gpg's own files any passphrase yields a key, and one wrong key in 65536
// passes the format's quick check, so the content must also begin properly.
func (k sessionKey) try(start []byte) error {
	open := func() (packet.Packet, error) {
		if len(start) < trialSize {
			return packet.Read(bytes.NewReader(start))
		}
		return packet.Read(io.MultiReader(bytes.NewReader(start), trialEnd{}))
	}
	p, err := open()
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
	p, _ = open() // succeeded above
	decrypted, err := k.decrypt(p)
	if err == nil {
		_, err = openContent(decrypted)
	}
	switch {
	case err == nil, errors.Is(err, errTrialOver): // bzip2 yields nothing before a whole block is in
		return nil
	case errors.Is(err, errNested), errors.Is(err, io.ErrUnexpectedEOF) && len(start) < trialSize:
		return damaged(err)
	}
	return ErrPassphrase
}

// quickCheck compares the two bytes that the encrypted data repeats at its start.
func (k sessionKey) quickCheck(encrypted io.Reader) (err error) {
	var block cipher.Block
	switch k.cipher {
	case packet.CipherCAST5:
		block, err = cast5.NewCipher(k.key)
	case packet.Cipher3DES:
		block, err = des.NewTripleDESCipher(k.key)
	default:
		block, err = aes.NewCipher(k.key)
	}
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
