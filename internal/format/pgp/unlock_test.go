package pgp

import (
	"bytes"
	"crypto/aes"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"redoubt/internal/rig"
)

// unsaltedSession is the passphrase packet of `gpg -c --s2k-mode 0` with AES-256 and
// SHA-256. The key is the hash of the passphrase, so a search is cheap.
var unsaltedSession = []byte{newFormat | tagPassphraseSession, 4, 4, 9, 0, 8}

// seededMessage encrypts packets with go-crypto. The same seed gives the same bytes.
func seededMessage(t *testing.T, seed byte, packets ...packet.OpaquePacket) []byte {
	t.Helper()
	out := bytes.NewBuffer(slices.Clone(unsaltedSession))
	key := sha256.Sum256(secret)
	config := &packet.Config{Rand: rand.NewChaCha8([32]byte{seed})}
	w, err := packet.SerializeSymmetricallyEncrypted(out, packet.CipherAES256, false, packet.CipherSuite{}, key[:], config)
	rig.Must(t, err)
	var plain bytes.Buffer
	for _, p := range packets {
		rig.Must(t, p.Serialize(&plain))
	}
	_, err = w.Write(plain.Bytes())
	rig.Must(t, err)
	rig.Must(t, w.Close())
	return out.Bytes()
}

func literalOf(data []byte) packet.OpaquePacket {
	const binaryWithNoNameOrDate = "b\x00\x00\x00\x00\x00"
	return packet.OpaquePacket{Tag: tagLiteral, Contents: append([]byte(binaryWithNoNameOrDate), data...)}
}

func paddingOf(size int) packet.OpaquePacket {
	return packet.OpaquePacket{Tag: tagPadding, Contents: make([]byte, size)}
}

func TestNoiseThatLooksLikeALongSidePacketIsAWrongPassphrase(t *testing.T) {
	// With this seed, the passphrase passes the quick check. It then decrypts the data
	// to the header of a side packet that is longer than the trial.
	const seed = 1
	lucky := []byte("3571300")
	for name, c := range map[string]struct {
		padding, size int
	}{
		"a file shorter than the trial":   {size: 1000},
		"a file that ends in the noise":   {size: trialSize + 100},
		"a file longer than the noise":    {size: 100_000},
		"a file with a real long padding": {size: 1000, padding: maxSidePacketSize},
	} {
		t.Run(name, func(t *testing.T) {
			data := sample(c.size)
			// The wrong key's noise depends on the first bytes, so all files start alike.
			sealed := seededMessage(t, seed, paddingOf(2*aes.BlockSize), paddingOf(c.padding), literalOf(data))
			if _, err := decrypt(sealed, lucky); !errors.Is(err, ErrPassphrase) {
				t.Errorf("alone, it gave %v", err)
			}
			if got, err := decrypt(sealed, lucky, secret); err != nil || !bytes.Equal(got, data) {
				t.Errorf("before the right one, it gave %d bytes: %v", len(got), err)
			}
		})
	}
}

func TestLongSidePacketsBeforeTheDataAreAccepted(t *testing.T) {
	data := sample(50_000)
	for _, c := range []struct{ count, size int }{
		{1, trialSize - 70}, {1, trialSize - 50}, {1, trialSize}, {maxSidePackets - 1, maxSidePacketSize},
	} {
		packets := slices.Repeat([]packet.OpaquePacket{paddingOf(c.size)}, c.count)
		sealed := seededMessage(t, 2, append(packets, literalOf(data))...)
		if got, err := decrypt(sealed, []byte("wrong"), secret); err != nil || !bytes.Equal(got, data) {
			t.Errorf("after %d packets of %d bytes, it gave %d bytes: %v", c.count, c.size, len(got), err)
		}
	}
}
