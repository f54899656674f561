package agent

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"redoubt/internal/format/aof"
	"redoubt/internal/format/pgp"
	"redoubt/internal/format/rdb"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
	"redoubt/verify"
)

// unpacked is a backup that was read and verified to its last byte.
type unpacked struct {
	// manifest is empty for a loose file.
	manifest *catalog.Manifest
	from     string
	content  aof.Content
	// packed says that a loose file is not the plain data.
	packed bool
}

// sink takes the plain bytes. It remembers its own failure, which no other
// copy could mend.
type sink struct {
	// file is nil when the bytes are only checked.
	file  *os.File
	start int64
	err   error
}

func (s *sink) Write(p []byte) (n int, err error) {
	if s.file == nil {
		return len(p), nil
	}
	n, s.err = s.file.Write(p)
	return n, s.err
}

func (s *sink) rewind() error {
	if s.file == nil {
		return nil
	}
	_, err := s.file.Seek(s.start, io.SeekStart)
	return errors.Join(err, s.file.Truncate(s.start))
}

// unpack appends a backup's plain bytes to file, from the first copy that proves
// whole. It never turns to another backup. shard is 0 unless it is a set.
func (j *job) unpack(ctx context.Context, id catalog.ID, shard int, file *os.File, walk rdb.Options) (*unpacked, error) {
	phrases, err := j.cfg.ReadPassphrases()
	if err != nil {
		return nil, err
	}
	out := &sink{file: file}
	if file != nil {
		if out.start, err = file.Seek(0, io.SeekEnd); err != nil {
			return nil, err
		}
	}
	var errs []error
	var failed []holding
	for _, h := range j.holdings(id) {
		if err := out.rewind(); err != nil {
			return nil, err
		}
		u, err := j.unpackCopy(ctx, h, shard, phrases, out, walk)
		switch {
		case err == nil:
			for i, bad := range failed {
				j.warn("the copy in %s was of no use (%v), so the one in %s was taken", bad, errors.Unwrap(errs[i]), h)
			}
			return u, nil
		case out.err != nil || ctx.Err() != nil || usage.Is(err):
			return nil, cmp.Or(out.err, err)
		}
		errs, failed = append(errs, fmt.Errorf("%s: %w", h, err)), append(failed, h)
	}
	return nil, errors.Join(fmt.Errorf("no copy of %s could be read; %s", id, j.advice(id, errs)), errors.Join(errs...))
}

func (j *job) advice(id catalog.ID, errs []error) string {
	if errors.Is(errors.Join(errs...), pgp.ErrPassphrase) {
		if phrases, _ := j.cfg.ReadPassphrases(); len(phrases) > 0 && len(bytes.TrimSpace(phrases[0])) < len(phrases[0]) {
			return "the passphrase starts or ends with a space, which counts as part of it, as in gpg"
		}
		return "check the passphrase, or give the one in use at the time with --old-passphrase-file"
	}
	if _, isSegment := id.Span(); isSegment {
		return "it is a part of the journal"
	}
	for _, other := range j.ids() {
		if other < id {
			return fmt.Sprintf("`redoubt restore %s` takes the backup before it", other)
		}
	}
	return "there is no older backup"
}

func (j *job) unpackCopy(ctx context.Context, h holding, shard int, phrases [][]byte, out io.Writer, walk rdb.Options) (*unpacked, error) {
	whole, err := h.manifest(ctx)
	if err != nil {
		if whole, err = j.manifest(ctx, h.ID); err != nil {
			return nil, err
		}
	}
	i := slices.IndexFunc(whole.Parts(), func(part *catalog.Manifest) bool { return part.Shard == shard })
	if i < 0 {
		return nil, fmt.Errorf("it has no shard %d", shard)
	}
	m := whole.Parts()[i]
	if m.Encrypted && len(phrases) == 0 {
		return nil, usage.Errorf("cannot read %s: %w", m.ID, verify.ErrNoPassphrase)
	}
	// Otherwise anyone who can write to a target could plant data.
	if !m.Encrypted && len(phrases) > 0 && !j.cfg.NoEncrypt {
		return nil, errors.New("it is not encrypted, though a passphrase is set; if it was made that way, add --no-encrypt")
	}

	bar := j.env.Progress(h.place.Name, m.Stored.Size)
	defer bar.Close()
	stored, stop := h.stream(ctx, m, bar)
	defer stop()
	plain, err := verify.Open(stored, phrases)
	if err != nil {
		return nil, err
	}
	defer plain.Close()
	if plain.Encrypted != m.Encrypted || m.Encrypted && plain.Name != m.PlainName() {
		return nil, fmt.Errorf("it is not the backup that it claims to be: inside it is named %.80q", plain.Name)
	}
	sum := verify.NewHash()
	content, err := aof.Walk(io.TeeReader(plain, &boundedWriter{io.MultiWriter(out, sum), m.Plain.Size}), walk, m.Kind == catalog.KindAOF, nil)
	if err == nil {
		// The verdict on the stored bytes comes with their end.
		_, err = io.Copy(io.Discard, stored)
	}
	if err := cmp.Or(err, sum.Match(m.Plain.Digest())); err != nil {
		return nil, err
	}
	return &unpacked{manifest: m, from: h.place.Name, content: content}, nil
}

// unpackFile reads a loose file: a dump, or what `gpg -c` made of one.
func (a *Agent) unpackFile(ctx context.Context, path string, file *os.File, walk rdb.Options) (*unpacked, error) {
	phrases, err := a.cfg.ReadPassphrases()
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
	bar := a.env.Progress("read", info.Size())
	defer bar.Close()
	plain, err := verify.Open(io.TeeReader(contextReader{ctx, in}, bar), phrases)
	if errors.Is(err, verify.ErrNoPassphrase) {
		return nil, usage.Errorf("%s: %w", path, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	defer plain.Close()
	content, err := aof.Walk(io.TeeReader(plain, &sink{file: file}), walk, namedAOF(path) || namedAOF(plain.Name), nil)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	m := &catalog.Manifest{Encrypted: plain.Encrypted, DataTime: content.Created, Plain: catalog.Sum{Size: content.Total}}
	m.Describe(content)
	return &unpacked{manifest: m, from: path, content: content, packed: plain.Encrypted || plain.Gzipped}, nil
}
