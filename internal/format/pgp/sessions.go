package pgp

import (
	"bufio"
	"errors"
	"fmt"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"github.com/ProtonMail/go-crypto/openpgp/s2k"
)

// Limits on the work that a file can ask for before anything in it is verified.
const (
	maxSessions        = 8
	maxArgon2MemoryLog = 16 // of KiB, so 64 MiB
	maxArgon2Passes    = 8
)

func init() {
	// Otherwise go-crypto refuses the passphrase packet of gpg's OCB files.
	packet.V5Disabled = false
}

// readSessions reads the packets before the encrypted data. It returns the session
// key packets that a passphrase opens.
func readSessions(src *bufio.Reader) (sessions []*packet.SymmetricKeyEncrypted, err error) {
	for range maxSidePackets {
		first, err := src.Peek(1)
		if err != nil {
			return nil, unexpected(err)
		}
		switch tagOf(first[0]) {
		case tagPassphraseSession:
			session, err := readSession(src)
			if err != nil {
				return nil, err
			}
			sessions = append(sessions, session)
			if len(sessions) > maxSessions {
				return nil, fmt.Errorf("the file has more than %d passphrase packets", maxSessions)
			}
		case tagPublicKeySession, tagMarker:
			if _, err := nextSidePacket(src); err != nil {
				return nil, err
			}
		case tagEncrypted, tagOCB:
			if len(sessions) == 0 {
				return nil, errors.New("the file is encrypted to a public key, not with a passphrase; decrypt it with gpg first")
			}
			return sessions, nil
		case tagUnauthenticated:
			return nil, errors.New("the file is encrypted without an integrity check (MDC), so changes to it would go unnoticed")
		default:
			if len(sessions) > 0 {
				return nil, errors.New("the file is damaged: no encrypted data follows its passphrase packet")
			}
			return nil, errors.New("the file is not an encrypted OpenPGP message")
		}
	}
	return nil, fmt.Errorf("the file has more than %d packets before its data", maxSidePackets)
}

// nextSidePacket returns the whole body of the next packet.
func nextSidePacket(src *bufio.Reader) ([]byte, error) {
	_, b, err := nextPacket(src)
	if err != nil {
		return nil, err
	}
	return b.readSidePacket()
}

// s2kOffset has, for each version of the passphrase packet, where in its body the
// string-to-key (S2K) specifier starts.
var s2kOffset = map[int]int{4: 2, 5: 3, 6: 5}

func readSession(src *bufio.Reader) (*packet.SymmetricKeyEncrypted, error) {
	raw, err := nextSidePacket(src)
	if err != nil {
		return nil, err
	}
	opaque := packet.OpaquePacket{Tag: tagPassphraseSession, Contents: raw}
	parsed, err := opaque.Parse()
	session, ok := parsed.(*packet.SymmetricKeyEncrypted)
	if !ok {
		return nil, fmt.Errorf("the passphrase packet is damaged, or uses an algorithm that only gpg reads: %w", err)
	}
	// go-crypto has checked that the specifier is complete, but does not show it.
	specifier := raw[s2kOffset[session.Version]:]
	if err := checkArgon2Cost(specifier); err != nil {
		return nil, err
	}
	return session, nil
}

// checkArgon2Cost refuses an S2K specifier that asks Argon2 for too much work.
func checkArgon2Cost(specifier []byte) error {
	if s2k.Mode(specifier[0]) != s2k.Argon2S2K {
		return nil
	}
	// After the mode and the salt come the passes, the parallelism and the memory.
	parameters := specifier[1+s2k.Argon2SaltSize:]
	passes := parameters[0]
	memoryLog := parameters[2]
	if passes > maxArgon2Passes || memoryLog > maxArgon2MemoryLog {
		return fmt.Errorf("the file asks for %d Argon2 passes over %d MiB; the limit is %d passes over %d MiB",
			passes, 1<<memoryLog>>10, maxArgon2Passes, 1<<maxArgon2MemoryLog>>10)
	}
	return nil
}
