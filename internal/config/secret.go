package config

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"redoubt/internal/format/pgp"
	"redoubt/internal/usage"
)

// Secret comes from a file or the environment. Files are read at each use, so
// that a rotated secret needs no restart.
type Secret struct {
	File    string
	value   string
	setting string
	layer   layer
}

// secret makes NAME-file, and NAME itself for the environment only.
func secret(name, help string, into *Secret) []setting {
	return []setting{
		secretFile(name, "file that holds "+help+" (or set "+envName(name)+")", into),
		{name, "", "", kind{envOnly: true, set: func(v value) error { return into.take(v, Secret{value: v.text}) }}},
	}
}

func secretFile(name, help string, into *Secret) setting {
	return setting{name + "-file", "", help, kind{arg: "FILE", isPath: true, set: func(v value) error {
		file, err := absolute(v)
		return errors.Join(err, into.take(v, Secret{File: file}))
	}}}
}

func (s *Secret) take(v value, given Secret) error {
	if s.layer == fromEnv && v.layer == fromEnv {
		return errors.New(envName(s.setting) + " is set too; unset one")
	}
	*s = given
	s.setting, s.layer = v.name, v.layer
	return nil
}

// IsSet reports whether the secret was given at all.
func (s Secret) IsSet() bool { return s.File != "" || s.value != "" }

func (s Secret) raw() ([]byte, error) {
	if s.File == "" {
		return []byte(s.value), nil
	}
	raw, err := readSmallFile(s.File)
	if err != nil {
		return nil, usage.Errorf("%s: %w", s.setting, err)
	}
	return raw, nil
}

func (s Secret) origin() string {
	if s.File == "" {
		return envName(s.setting)
	}
	return s.setting + " " + s.File
}

// Read returns a password or token, without what editors add around it.
func (s Secret) Read() (string, error) {
	raw, err := s.raw()
	if err != nil {
		return "", err
	}
	line := strings.TrimRight(decodeText(raw), "\r\n")
	if s.IsSet() && (line == "" || strings.ContainsAny(line, "\r\n\x00")) {
		return "", usage.Errorf("%s: it must hold exactly one line, and that not empty", s.origin())
	}
	return line, nil
}

// passphrase is stricter than Read: the bytes must mean the same to gpg.
func (s Secret) passphrase() ([]byte, error) {
	raw, err := s.raw()
	if err != nil {
		return nil, err
	}
	phrase, err := pgp.ParsePassphrase(raw)
	if err != nil {
		return nil, usage.Errorf("%s: %w", s.origin(), err)
	}
	return phrase, nil
}

// WritePassphrase is the passphrase for new backups; nil means no encryption.
func (c *Config) WritePassphrase() ([]byte, error) {
	switch {
	case c.NoEncrypt && c.Passphrase.layer >= c.origins["no-encrypt"]:
		return nil, usage.Errorf("both no-encrypt and %s are set; choose one", c.Passphrase.origin())
	case c.NoEncrypt:
		return nil, nil
	case !c.Passphrase.IsSet():
		return nil, usage.Errorf("no passphrase: run `redoubt init`, or give --passphrase-file, REDOUBT_PASSPHRASE or --no-encrypt")
	}
	return c.Passphrase.passphrase()
}

// ReadPassphrases lists the passphrases to try, the current one first.
func (c *Config) ReadPassphrases() ([][]byte, error) {
	var secrets []Secret
	if c.Passphrase.IsSet() {
		secrets = append(secrets, c.Passphrase)
	}
	for _, file := range c.OldPassphrases {
		secrets = append(secrets, Secret{File: file, setting: "old-passphrase-file"})
	}
	phrases := make([][]byte, len(secrets))
	for i, s := range secrets {
		var err error
		if phrases[i], err = s.passphrase(); err != nil {
			return nil, err
		}
	}
	return phrases, nil
}

// readSmallFile refuses a dump or a device that was named by mistake.
func readSmallFile(name string) ([]byte, error) {
	const limit = 1 << 20
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, limit+1))
	if len(raw) > limit {
		return nil, errors.New(name + " is larger than 1 MiB; is it the right file?")
	}
	return raw, err
}

// decodeText honours a byte-order mark, and leaves all other bytes alone.
func decodeText(raw []byte) string {
	decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	if err != nil {
		return string(raw)
	}
	return string(bytes.ReplaceAll(decoded, []byte("\r\n"), []byte("\n")))
}
