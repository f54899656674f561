package repo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"redoubt/internal/ctxio"
	"redoubt/internal/format/aof"
	"redoubt/internal/format/seal"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
)

// UnpackLoose reads a file that is in no place: a dump, an AOF, or what `gpg -c` made
// of one. It writes the plain bytes to file, unless that is nil.
func (r *Repo) UnpackLoose(ctx context.Context, path string, file *os.File, o UnpackOptions) (*Unpacked, error) {
	passphrases, err := o.Keyring.Passphrases()
	if err != nil {
		return nil, err
	}
	in, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	info, err := in.Stat()
	if err != nil {
		return nil, err
	}
	bar := r.options.Progress("read", info.Size())
	defer bar.Close()

	plain, err := seal.Open(io.TeeReader(ctxio.Reader(ctx, in), bar), passphrases)
	if errors.Is(err, seal.ErrNoPassphrase) {
		return nil, usage.Errorf("%s: %w", path, err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	defer plain.Close()
	isAOF := NamedAOF(path) || NamedAOF(plain.Name)
	content, err := aof.Walk(io.TeeReader(plain, &output{file: file}), o.Walk, isAOF, nil)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	m := &catalog.Manifest{Encrypted: plain.Encrypted, DataTime: content.Created, Plain: catalog.Sum{Size: content.Total}}
	m.Describe(content)
	return &Unpacked{Manifest: m, From: path, Content: content, WasPacked: plain.Encrypted || plain.Gzipped}, nil
}

// NamedAOF reports whether a file's name says that it is an AOF. The name matters where
// the bytes cannot tell: in an empty file, or with damage at the start of the commands.
func NamedAOF(path string) bool { return strings.HasSuffix(path, ".aof") }
