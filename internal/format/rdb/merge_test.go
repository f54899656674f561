package rdb

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func selectAll(dump []byte) Selection {
	return Selection{Dump: bytes.NewReader(dump), Keep: func(Name) bool { return true }}
}

func TestHalvesOfADumpMergeIntoTheWhole(t *testing.T) {
	samples, _ := filepath.Glob(rig.Sample("*.rdb"))
	if len(samples) == 0 {
		t.Fatal("there are no samples")
	}
	for _, path := range samples {
		dump := rig.ReadFile(t, path)
		want, err := Walk(bytes.NewReader(dump), Options{})
		rig.Must(t, err)
		half := func(parity uint32) Selection {
			keep := func(n Name) bool { return crc32.ChecksumIEEE(n.Key)%2 == parity }
			return Selection{Dump: bytes.NewReader(dump), Keep: keep}
		}
		var merged bytes.Buffer
		rig.Must(t, Merge(&merged, half(0), half(1)))
		got, err := Walk(&merged, Options{Deep: true})
		rig.Must(t, err)
		describe := func(s Summary) string { return fmt.Sprint(s.Verdict, s.Header, s.Databases, s.Functions, s.Modules) }
		if describe(got) != describe(want) || got.ReplID != "" {
			t.Errorf("%s: got %+v, want %+v", filepath.Base(path), got, want)
		}
	}
}

func TestMergeRefusesANewerOrDamagedDump(t *testing.T) {
	older := rig.ReadFile(t, rig.Sample("redis-7.0.rdb"))
	newer := rig.ReadFile(t, rig.Sample("redis-8.8.rdb"))
	err := Merge(io.Discard, selectAll(older), selectAll(newer))
	if err == nil || !strings.Contains(err.Error(), "cannot go into a REDIS0010 dump") {
		t.Errorf("a newer dump gave %v", err)
	}
	// The result gets a new checksum, which must not cover up damage.
	older[len(older)-1] ^= 1
	if err := Merge(io.Discard, selectAll(newer), selectAll(older)); err == nil {
		t.Error("a damaged dump was merged")
	}
}
