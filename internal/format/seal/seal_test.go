package seal

import (
	"bytes"
	"compress/gzip"
	"crypto/sha1"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
	"github.com/ProtonMail/go-crypto/openpgp/s2k"

	"redoubt/internal/format/pgp"
	"redoubt/internal/rig"
)

const name = "redis-20310303T090000Z-3f9a.rdb"

var (
	secret  = []byte("correct horse")
	content = bytes.Repeat([]byte("REDIS0010 and some keys "), 1000)
)

func digestOf(data []byte) Digest { return Digest{Size: int64(len(data)), SHA1: sha1.Sum(data)} }

// pack also checks both digests against the standard library.
func pack(t *testing.T, o PackOptions) []byte {
	t.Helper()
	var stored bytes.Buffer
	packed, err := Pack(&stored, o, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
	rig.Must(t, err)
	if want := (Packed{Plain: digestOf(content), Stored: digestOf(stored.Bytes())}); packed != want {
		t.Errorf("the digests are %x, want %x", packed, want)
	}
	return stored.Bytes()
}

// encrypt uses go-crypto, with a key that is cheap to derive.
func encrypt(t *testing.T, data []byte, innerName string) []byte {
	t.Helper()
	var stored bytes.Buffer
	hints := &openpgp.FileHints{IsBinary: true, FileName: innerName}
	config := &packet.Config{S2KConfig: &s2k.Config{S2KMode: s2k.IteratedSaltedS2K, S2KCount: 65536}}
	w, err := openpgp.SymmetricallyEncrypt(&stored, secret, hints, config)
	rig.Must(t, err)
	_, err = w.Write(data)
	rig.Must(t, err)
	rig.Must(t, w.Close())
	return stored.Bytes()
}

func expected(encrypted bool) UnpackOptions {
	return UnpackOptions{Passphrases: [][]byte{secret}, Encrypted: encrypted, Name: name, Plain: digestOf(content)}
}

func unpack(stored io.Reader, o UnpackOptions) (plain []byte, err error) {
	err = Unpack(stored, o, func(r io.Reader) error {
		plain, err = io.ReadAll(r)
		return err
	})
	return plain, err
}

func withBitFlipped(data []byte, at int) []byte {
	changed := bytes.Clone(data)
	changed[at] ^= 1
	return changed
}

func TestEncryptedRoundTrip(t *testing.T) {
	stored := pack(t, PackOptions{Name: name, Passphrase: secret, Compression: pgp.DefaultLevel})
	if len(stored) > len(content)/10 {
		t.Errorf("%d bytes of repeats were stored as %d", len(content), len(stored))
	}
	prompt := func([]openpgp.Key, bool) ([]byte, error) { return secret, nil }
	message, err := openpgp.ReadMessage(bytes.NewReader(stored), nil, prompt, nil)
	rig.Must(t, err)
	theirs, err := io.ReadAll(message.UnverifiedBody)
	rig.Must(t, err)
	if !bytes.Equal(theirs, content) || message.LiteralData.FileName != name {
		t.Errorf("go-crypto read %d bytes, named %q", len(theirs), message.LiteralData.FileName)
	}
	ours, err := unpack(bytes.NewReader(stored), expected(true))
	if err != nil || !bytes.Equal(ours, content) {
		t.Errorf("Unpack gave %d bytes: %v", len(ours), err)
	}
}

func TestWithoutAPassphraseTheBytesAreStoredAsTheyAre(t *testing.T) {
	stored := pack(t, PackOptions{Name: name, Compression: 9})
	if !bytes.Equal(stored, content) {
		t.Error("the stored bytes differ from the plain ones")
	}
	plain, err := unpack(bytes.NewReader(stored), expected(false))
	if err != nil || !bytes.Equal(plain, content) {
		t.Errorf("Unpack gave %d bytes: %v", len(plain), err)
	}
}

func TestPackFailsWithItsSource(t *testing.T) {
	lost := errors.New("the server went away")
	_, err := Pack(io.Discard, PackOptions{}, func(io.Writer) error { return lost })
	if !errors.Is(err, lost) {
		t.Errorf("got %v", err)
	}
}

func TestUnpackRefusesOtherBytes(t *testing.T) {
	good := encrypt(t, content, name)
	longer := slices.Concat(content, content)
	for what, c := range map[string]struct {
		stored    []byte
		encrypted bool
		cause     string
	}{
		"renamed":                   {encrypt(t, content, "another.rdb"), true, `named "another.rdb"`},
		"longer":                    {encrypt(t, longer, name), true, "larger than its manifest"},
		"shorter":                   {encrypt(t, content[:100], name), true, "got 100 bytes"},
		"changed before encryption": {encrypt(t, withBitFlipped(content, 500), name), true, "SHA-1 differs"},
		"changed after encryption":  {withBitFlipped(good, len(good)-5), true, "damaged"},
		"cut after encryption":      {good[:len(good)-5], true, "damaged"},
		"unencrypted for encrypted": {content, true, "not the backup that it claims to be"},
		"encrypted for unencrypted": {good, false, "not the backup that it claims to be"},
		"unencrypted and longer":    {longer, false, "larger than its manifest"},
		"unencrypted and shorter":   {content[:100], false, "got 100 bytes"},
		"unencrypted and changed":   {withBitFlipped(content, 500), false, "SHA-1 differs"},
		"unencrypted and empty":     {nil, false, "got 0 bytes"},
	} {
		plain, err := unpack(bytes.NewReader(c.stored), expected(c.encrypted))
		if err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %v, want an error with %q", what, err, c.cause)
		}
		if len(plain) > len(content) {
			t.Errorf("%s: the reader was given %d bytes, and %d are expected", what, len(plain), len(content))
		}
	}
}

func TestUnpackReportsAFaultAtTheEndOfADownload(t *testing.T) {
	fault := errors.New("the stored bytes differ")
	download := io.MultiReader(bytes.NewReader(content), iotest.ErrReader(fault))
	err := Unpack(download, expected(false), func(r io.Reader) error {
		_, err := io.CopyN(io.Discard, r, int64(len(content)))
		return err
	})
	if !errors.Is(err, fault) {
		t.Errorf("got %v", err)
	}
}

func TestOpenTellsAMissingPassphraseFromAWrongOne(t *testing.T) {
	stored := encrypt(t, content, name)
	if _, err := Open(bytes.NewReader(stored), nil); !errors.Is(err, ErrNoPassphrase) {
		t.Errorf("no passphrase gave %v", err)
	}
	if _, err := Open(bytes.NewReader(stored), [][]byte{[]byte("wrong")}); !errors.Is(err, pgp.ErrPassphrase) {
		t.Errorf("a wrong passphrase gave %v", err)
	}
}

func TestOpenUnpacksGzipInsideEncryption(t *testing.T) {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := w.Write(content)
	rig.Must(t, err)
	rig.Must(t, w.Close())

	plain, err := Open(bytes.NewReader(encrypt(t, zipped.Bytes(), "dump.rdb.gz")), [][]byte{secret})
	rig.Must(t, err)
	defer plain.Close()
	got, err := io.ReadAll(plain)
	rig.Must(t, err)
	described := plain.Encrypted && plain.Gzipped && plain.Name == "dump.rdb.gz"
	if !described || !bytes.Equal(got, content) {
		t.Errorf("got %d bytes from %+v", len(got), plain)
	}
}
