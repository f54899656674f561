package verify

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"io"
	"strings"
	"testing"

	"redoubt/internal/format/rdb"
	"redoubt/internal/rig"
	"redoubt/transport"
)

func TestHashMatchesOnlyTheSameSizeAndSum(t *testing.T) {
	hash := NewHash()
	for _, piece := range []string{"a", "", "bc"} {
		_, err := io.WriteString(hash, piece)
		rig.Must(t, err)
	}
	want := transport.Digest{Size: 3, SHA1: sha1.Sum([]byte("abc"))}
	if got := hash.Digest(); got != want {
		t.Errorf("got %x, want %x", got, want)
	}
	rig.Must(t, hash.Match(want))
	for _, other := range []transport.Digest{{Size: 4, SHA1: want.SHA1}, {Size: 3, SHA1: sha1.Sum([]byte("abd"))}} {
		if err := hash.Match(other); !errors.Is(err, transport.ErrMismatch) {
			t.Errorf("%x gave %v", other, err)
		}
	}
}

func TestOpenLeavesAPlainDumpAsItIs(t *testing.T) {
	dump := rig.ReadFile(t, rig.Sample("redis-7.0.rdb"))
	plain, err := Open(bytes.NewReader(dump), nil)
	rig.Must(t, err)
	defer plain.Close()
	got, err := io.ReadAll(plain)
	rig.Must(t, err)
	wasPacked := plain.Encrypted || plain.Gzipped
	if wasPacked || !bytes.Equal(got, dump) {
		t.Errorf("got %d bytes from %+v", len(got), plain)
	}
}

func TestAFormatThatIsTooNewIsLoadableAndDamageIsNot(t *testing.T) {
	for _, verdict := range []rdb.Verdict{rdb.Valid, rdb.TooNew} {
		rig.Must(t, Loadable(rdb.Summary{Verdict: verdict}))
	}
	for _, verdict := range []rdb.Verdict{rdb.Damaged, rdb.Truncated} {
		err := Loadable(rdb.Summary{Verdict: verdict, Problem: "at byte 9"})
		if err == nil || !strings.Contains(err.Error(), "at byte 9") {
			t.Errorf("%s gave %v", verdict, err)
		}
	}
}
