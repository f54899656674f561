package datadir

import (
	"strings"
	"testing"

	"redoubt/internal/repo/catalog"
)

func TestValidName(t *testing.T) {
	for _, name := range []string{"dump.rdb", "my dump", "a..b", strings.Repeat("a", 200)} {
		if !ValidName(name) {
			t.Errorf("%q is refused", name)
		}
	}
	tooLong := strings.Repeat("a", 201)
	for _, name := range []string{"", "..", ".hidden", "/dump.rdb", "a/b", `a\b`, "a\n", unfinishedMark, tooLong} {
		if ValidName(name) {
			t.Errorf("%q is accepted", name)
		}
	}
}

func TestNamesTakesTheFirstValidNameOrTheDefault(t *testing.T) {
	got := Names(
		catalog.FileNames{Dump: "first.rdb", AOF: "../outside.aof"},
		catalog.FileNames{Dump: "second.rdb", AOF: "second.aof"},
	)
	want := catalog.FileNames{Dump: "first.rdb", AOF: "second.aof", AOFDir: "appendonlydir"}
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
