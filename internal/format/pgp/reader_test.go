package pgp

import (
	"bufio"
	"bytes"
	"crypto/aes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"github.com/ProtonMail/go-crypto/openpgp/s2k"

	"redoubt/internal/rig"
)

func decrypt(sealed []byte, passphrases ...[]byte) ([]byte, error) {
	return decryptFrom(bytes.NewReader(sealed), passphrases...)
}

func decryptFrom(src io.Reader, passphrases ...[]byte) ([]byte, error) {
	r, err := NewReader(src, passphrases)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func gpgEncrypt(t testing.TB, data []byte, args ...string) []byte {
	t.Helper()
	sealed, err := gpg(t, secret, data, append(args, "--symmetric")...)
	rig.Must(t, err)
	return sealed
}

func expectError(t *testing.T, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want an error with %q", err, cause)
	}
}

func TestWeOpenWhatGPGWrites(t *testing.T) {
	for options, sizes := range map[string][]int{
		"":                         {0, 1, pipeChunkSize, 6*pipeChunkSize + 1},
		"--compress-algo none":     {0, trialSize - 60, 6 * pipeChunkSize},
		"--compress-algo zlib":     {0, 200_000},
		"--compress-algo bzip2":    {0, 200_000},
		"--armor --comment backup": {0, 200_000},
		"--cipher-algo AES128 --s2k-digest-algo SHA512": {1000},
		"--cipher-algo CAST5":                           {1000},
		"--cipher-algo 3DES --s2k-mode 1":               {1000},
	} {
		for _, size := range sizes {
			data := sample(size)
			sealed := gpgEncrypt(t, data, strings.Fields(options)...)
			if !IsEncrypted(sealed[:32]) {
				t.Errorf("%q is not recognised", options)
			}
			src := bytes.NewReader(sealed)
			r, err := NewReader(iotest.DataErrReader(src), [][]byte{[]byte("wrong"), secret, []byte("also wrong")})
			if err != nil {
				t.Fatalf("%q, %d bytes: %v", options, size, err)
			}
			got, err := io.ReadAll(r)
			rig.Must(t, r.Close())
			cameBack := err == nil && bytes.Equal(got, data) && r.Name == "input"
			if !cameBack || src.Len() > 0 {
				t.Errorf("%q: got %d bytes of %d, named %q, with %d unread: %v", options, len(got), size, r.Name, src.Len(), err)
			}
			if _, err := decrypt(sealed, []byte("wrong")); !errors.Is(err, ErrPassphrase) {
				t.Errorf("%q: a wrong passphrase gave %v", options, err)
			}
		}
	}
}

func TestArmourAsEditorsSaveIt(t *testing.T) {
	armoured := string(gpgEncrypt(t, sample(5000), "--armor"))
	text := []byte(byteOrderMark + "\n" + strings.ReplaceAll(armoured, "\n", "\r\n") + "regards\n")
	got, err := decrypt(text, secret)
	cameBack := err == nil && bytes.Equal(got, sample(5000))
	if !cameBack || !IsEncrypted(text) {
		t.Errorf("got %d bytes: %v", len(got), err)
	}
}

func TestOCB(t *testing.T) {
	if testing.Short() {
		t.Skip("each attempt derives a key, which is slow by design")
	}
	sealed := rig.ReadFile(t, "testdata/ocb.gpg")
	want := bytes.Repeat(sample(256), 12)
	if got, err := decrypt(sealed, []byte("wrong"), secret); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes: %v", len(got), err)
	}
	for _, back := range []int{1, 1500} {
		changed := bytes.Clone(sealed)
		changed[len(sealed)-back] ^= 1
		_, err := decrypt(changed, secret)
		expectError(t, err, "damaged")
		_, err = decrypt(sealed[:len(sealed)-back], secret)
		expectError(t, err, "damaged")
	}
}

func TestWrongPassphraseThatPassesTheQuickCheck(t *testing.T) {
	// The message is seeded, since the noise of a rare wrong key passes for a file until its end.
	sealed := seededMessage(t, 3, literalOf(sample(100_000)))
	src := bufio.NewReader(bytes.NewReader(sealed))
	sessions, err := readSessions(src)
	rig.Must(t, err)
	p, err := packet.Read(src)
	rig.Must(t, err)
	prefix := make([]byte, aes.BlockSize+2)
	_, err = io.ReadFull(p.(*packet.SymmetricallyEncrypted).Contents, prefix)
	rig.Must(t, err)
	var lucky []byte
	for i := 0; lucky == nil; i++ {
		guess := fmt.Append(nil, i)
		var k sessionKey
		k.key, k.cipher, _ = sessions[0].Decrypt(guess)
		if k.quickCheck(bytes.NewReader(prefix)) == nil {
			lucky = guess
		}
	}
	if _, err := decrypt(sealed, lucky); !errors.Is(err, ErrPassphrase) {
		t.Errorf("alone, it gave %v", err)
	}
	if got, err := decrypt(sealed, lucky, secret); err != nil || !bytes.Equal(got, sample(100_000)) {
		t.Errorf("before the right one, it gave %d bytes: %v", len(got), err)
	}
}

// placesToDamage returns every offset of a small file. Of a larger file it returns
// the last offsets, and some at random.
func placesToDamage(size int, random *rand.Rand) (offsets []int) {
	if size <= 120 {
		for at := range size {
			offsets = append(offsets, at)
		}
		return offsets
	}
	for back := range 25 {
		offsets = append(offsets, size-1-back)
	}
	for range 26 {
		offsets = append(offsets, random.IntN(size))
	}
	return offsets
}

func TestDamageNeverEndsInEOF(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, c := range []struct {
		size      int
		algorithm string
	}{{40, "zip"}, {100_000, "zip"}, {20_000, "none"}} {
		sealed := gpgEncrypt(t, sample(c.size), "--s2k-mode", "1", "--compress-algo", c.algorithm)
		for _, at := range placesToDamage(len(sealed), random) {
			_, err := decrypt(sealed[:at], secret)
			looksLikeEOF := errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF)
			if err == nil || looksLikeEOF {
				t.Errorf("%v cut to %d bytes: %v", c, at, err)
			}
			changed := bytes.Clone(sealed)
			changed[at] ^= 1 << random.IntN(8)
			got, err := decrypt(changed, secret)
			// The framing of the outer packets is not authenticated, and may change harmlessly.
			const lastOfFraming = 20
			harmless := at <= lastOfFraming && bytes.Equal(got, sample(c.size))
			if err == nil && !harmless {
				t.Errorf("%v with a flip at %d was accepted", c, at)
			}
		}
		_, err := decrypt(slices.Concat(sealed, sealed), secret)
		expectError(t, err, "more data follows")
	}
	expectNoGoroutines(t)
}

func TestSourceErrorsComeThrough(t *testing.T) {
	for _, options := range []string{"--no-armor", "--armor"} {
		sealed := gpgEncrypt(t, sample(3*pipeChunkSize), "-z", "0", options)
		for _, size := range []int{0, 5, 40, trialSize + 100, len(sealed) - 1, len(sealed)} {
			for _, want := range []error{errFull, io.ErrUnexpectedEOF} {
				_, err := decryptFrom(io.MultiReader(bytes.NewReader(sealed[:size]), iotest.ErrReader(want)), secret)
				if !errors.Is(err, want) || err.Error() != want.Error() {
					t.Errorf("%s, failing after %d bytes: got %v, want %v", options, size, err, want)
				}
			}
		}
	}
}

func TestCloseInMidStream(t *testing.T) {
	sealed := gpgEncrypt(t, sample(20*pipeChunkSize), "-z", "0")
	r, err := NewReader(bytes.NewReader(sealed), [][]byte{secret})
	rig.Must(t, err)
	rig.Must(t, errors.Join(r.Close(), r.Close()))
	expectNoGoroutines(t)
	_, err = io.ReadAll(r)
	expectError(t, err, "closed")
}

// sealPackets encrypts any bytes as if they were a message's packets.
func sealPackets(t testing.TB, packets []byte, config *packet.Config) []byte {
	var out bytes.Buffer
	key, err := packet.SerializeSymmetricKeyEncrypted(&out, secret, config)
	rig.Must(t, err)
	suite := packet.CipherSuite{Cipher: config.Cipher(), Mode: config.AEAD().Mode()}
	w, err := packet.SerializeSymmetricallyEncrypted(&out, config.Cipher(), config.AEAD() != nil, suite, key, config)
	rig.Must(t, err)
	_, err = w.Write(packets)
	rig.Must(t, errors.Join(err, w.Close()))
	return out.Bytes()
}

// literal is a literal data packet that holds "data".
const literal = "\xCB\x0Ab\x00\x00\x00\x00\x00data"

func cheapConfig() *packet.Config {
	return &packet.Config{S2KConfig: &s2k.Config{S2KMode: s2k.SaltedS2K, PassphraseIsHighEntropy: true}}
}

func TestRefusals(t *testing.T) {
	stored, err := gpg(t, secret, sample(100), "--store")
	rig.Must(t, err)
	unencrypted := [][]byte{stored, []byte("REDIS0010"), []byte("*2\r\n"), nil}
	if slices.ContainsFunc(unencrypted, IsEncrypted) {
		t.Error("plain data is taken for encrypted")
	}
	whole := gpgEncrypt(t, sample(100))
	const sessionSize = 15 // of gpg's passphrase packet
	session, data := whole[:sessionSize], whole[sessionSize:]
	argon2 := func(passes, memoryLog byte) []byte {
		const size, version = 22, 4
		head := []byte{newFormat | tagPassphraseSession, size, version, byte(packet.CipherAES256), byte(s2k.Argon2S2K)}
		return slices.Concat(head, make([]byte, s2k.Argon2SaltSize), []byte{passes, 1, memoryLog}, data)
	}
	for cause, sealed := range map[string][]byte{
		"not an encrypted":               stored,
		"without an integrity check":     gpgEncrypt(t, sample(100), "--rfc2440", "--cipher-algo", "CAST5"),
		"only gpg reads":                 gpgEncrypt(t, sample(100), "--cipher-algo", "TWOFISH"),
		"public key":                     slices.Concat([]byte("\xC1\x01\x03"), data),
		"over 2097152 MiB":               argon2(1, 31),
		"255 Argon2 passes":              argon2(255, 16),
		"more than 8 passphrase packets": slices.Concat(bytes.Repeat(session, 9), data),
		"larger than 64 KiB":             []byte("\xC3\xFF\x7F\xFF\xFF\xFF"),
		"too long":                       []byte(armourStart + "\nComment: " + strings.Repeat("x", 100_000) + "\n\n"),
		"nested":                         sealPackets(t, []byte("\xA3\x00\xA3\x00"+literal), cheapConfig()),
		"more data follows":              sealPackets(t, []byte(literal+literal), cheapConfig()),
	} {
		_, err := decrypt(sealed, secret)
		expectError(t, err, cause)
	}
}

func TestOtherWritersForms(t *testing.T) {
	modern := &packet.Config{
		AEADConfig: &packet.AEADConfig{},
		S2KConfig:  &s2k.Config{S2KMode: s2k.Argon2S2K, Argon2Config: &s2k.Argon2Config{Memory: 64}},
	}
	for what, sealed := range map[string][]byte{
		"RFC 9580": sealPackets(t, []byte(literal), modern),
		"signed":   sealPackets(t, []byte("\xC4\x01x"+literal+"\xC2\x01x"), cheapConfig()),
	} {
		if got, err := decrypt(sealed, []byte("wrong"), secret); err != nil || string(got) != "data" {
			t.Errorf("%s: got %q, %v", what, got, err)
		}
	}
}

// FuzzReader tries its input both as a file and as the packets inside one.
func FuzzReader(f *testing.F) {
	f.Add([]byte(literal))
	f.Add([]byte("\xA3\x01\x01\x0C\x00\xF3\xFF" + literal))
	f.Add(sealPackets(f, []byte(literal), cheapConfig()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := decrypt(data, []byte("not the passphrase")); err == nil {
			t.Fatalf("a wrong passphrase gave %q", got)
		}
		r, err := NewReader(bytes.NewReader(sealPackets(t, data, cheapConfig())), [][]byte{secret})
		if err == nil {
			_, _ = io.CopyN(io.Discard, r, 1<<20)
			rig.Must(t, r.Close())
		}
	})
}
