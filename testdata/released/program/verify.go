package main

import (
	"io"

	"redoubt/transport"
	"redoubt/verify"
)

func pinVerify() {
	is[error](verify.ErrNoPassphrase)
	is[func() *verify.Hash](verify.NewHash)
	is[io.Writer](new(verify.Hash))
	is[func(*verify.Hash) transport.Digest]((*verify.Hash).Digest)
	is[func(*verify.Hash, transport.Digest) error]((*verify.Hash).Match)
	is[func(io.Reader, [][]byte) (*verify.Plain, error)](verify.Open)
	is[func(*verify.Plain)]((*verify.Plain).Close)
	pinLoadable(verify.Loadable)

	var plain verify.Plain
	is[io.Reader](plain)
	fields[io.Reader](&plain.Reader)
	fields[bool](&plain.Encrypted, &plain.Gzipped)
	fields[string](&plain.Name)
}

// pinLoadable leaves open the type that an outside program cannot name.
func pinLoadable[Summary any](func(Summary) error) {}
