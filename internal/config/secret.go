package config

import (
	"errors"
	"strings"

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

// secret makes the two settings of a secret: NAME-file, and NAME, which only the
// environment may set.
func secret(name, help string, into *Secret) []setting {
	setValue := func(v value) error { return into.assign(v, Secret{value: v.text}) }
	return []setting{
		secretFile(name, "file that holds "+help+" (or set "+envName(name)+")", into),
		{name: name, kind: kind{envOnly: true, set: setValue}},
	}
}

// secretFile makes the setting NAME-file.
func secretFile(name, help string, into *Secret) setting {
	setFile := func(v value) error {
		file, pathErr := absolute(v)
		assignErr := into.assign(v, Secret{File: file})
		return errors.Join(pathErr, assignErr)
	}
	return setting{name: name + "-file", help: help, kind: kind{arg: "FILE", isPath: true, set: setFile}}
}

// assign replaces the secret. The environment may set NAME or NAME-file, but not both.
func (s *Secret) assign(v value, given Secret) error {
	if s.layer == fromEnv && v.layer == fromEnv {
		return errors.New(envName(s.setting) + " is set too; unset one")
	}
	*s = given
	s.setting = v.name
	s.layer = v.layer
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

// origin says where the secret comes from, for error messages.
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
	isOneLine := line != "" && !strings.ContainsAny(line, "\r\n\x00")
	if s.IsSet() && !isOneLine {
		return "", usage.Errorf("%s: it must hold exactly one line, and that not empty", s.origin())
	}
	return line, nil
}

// passphrase is stricter than Read, because gpg must get the same passphrase from the same bytes.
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

// WritePassphrase returns the passphrase for new backups. Nil means no encryption.
func (c *Config) WritePassphrase() ([]byte, error) {
	// no-encrypt overrides a passphrase only from a higher layer.
	overridden := c.Passphrase.layer < c.origins["no-encrypt"]
	switch {
	case c.NoEncrypt && !overridden:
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
		phrase, err := s.passphrase()
		if err != nil {
			return nil, err
		}
		phrases[i] = phrase
	}
	return phrases, nil
}
