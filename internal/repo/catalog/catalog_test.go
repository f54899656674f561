package catalog

import (
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"redoubt/internal/format/rdb"
)

func TestIDsOfOneSecondKeepTheirOrder(t *testing.T) {
	var ids []ID
	for range 100 {
		id, err := ParseID(string(NewID(time.Unix(1_800_000_000, 0), ids)))
		sortsLast := len(ids) == 0 || id > slices.Max(ids)
		if err != nil || !sortsLast {
			t.Fatalf("%s after %v: %v", id, ids, err)
		}
		ids = append(ids, id)
	}
}

// A key that is accepted as ours must lead back to the same file. Otherwise pruning
// would remove another file.
func FuzzParseKey(f *testing.F) {
	for _, ending := range []string{".json", ".rdb.gpg.sha1", ".rdb/../../x", ".json.bak"} {
		f.Add("redis/daily/redis-20261221T090000Z-3f9a" + ending)
	}
	f.Fuzz(func(t *testing.T, key string) {
		ref, ending, ok := parseKey("redis", key)
		if !ok {
			return
		}
		if ref.Key(ending) != key || path.Dir(key) != "redis/"+string(ref.Tier) {
			t.Fatalf("%q was read as %q", key, ref.Key(ending))
		}
	})
}

func FuzzParseManifest(f *testing.F) {
	ref := Ref{Name: "redis", Tier: "daily", ID: "20261221T090000Z-3f9a"}
	sum := `{"size": 1, "sha1": "da39a3ee5e6b4b0d3255bfef95601890afd80709"}`
	for _, kind := range []string{"rdb", "/../../x"} {
		f.Add([]byte(`{"format": 1, "name": "redis", "id": "20261221T090000Z-3f9a", "kind": "` + kind +
			`", "stored": ` + sum + `, "plain": ` + sum + `}`))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		m, err := ParseManifest(raw, ref)
		if err != nil {
			return
		}
		for _, part := range m.Parts() {
			if !IsBulk(ref.Key(part.Ending())) || part.Stored.Size <= 0 {
				t.Fatalf("accepted %s", raw)
			}
		}
	})
}

func TestNothingIsWrittenThatCannotBeRead(t *testing.T) {
	const mostDatabases, mostKeys = 1 << 16, 1 << 32
	fullest := Database{Index: 1 << 30, Keys: mostKeys, Expiring: mostKeys, Types: map[rdb.Type]int64{}}
	for _, name := range []rdb.Type{
		rdb.String, rdb.List, rdb.Set, rdb.ZSet, rdb.Hash, rdb.Stream, rdb.Module, rdb.Array, rdb.Bitmap, rdb.GCRA, rdb.PathHash, rdb.Cron,
	} {
		fullest.Types[name] = mostKeys
	}
	// A sixty-fourth of the databases may take a sixty-fourth of the limit.
	raw, err := Encode(&Manifest{Databases: slices.Repeat([]Database{fullest}, mostDatabases/64)})
	if err != nil || len(raw) > MaxManifestSize/64 {
		t.Errorf("the manifest of the largest dump would take %d bytes: %v", 64*len(raw), err)
	}

	_, err = Encode(Pin{Reason: strings.Repeat("x", MaxManifestSize)})
	if err == nil || !strings.Contains(err.Error(), "the limit is 32 MiB") {
		t.Errorf("a pin beyond the limit gave %v", err)
	}
}
