package diagnosis

import (
	"encoding/json"
	"errors"
	"slices"
	"testing"
)

func TestTryRecordsEitherOutcome(t *testing.T) {
	var list List
	if passed := list.Try("store", nil, "writable", "check the mount"); !passed {
		t.Error("a check without an error did not pass")
	}
	if passed := list.Try("target", errors.New("refused"), "reachable", "start the server"); passed {
		t.Error("a check with an error passed")
	}
	want := List{
		{Topic: "store", Status: OK, Detail: "writable"},
		{Topic: "target", Status: Failure, Detail: "refused", Fix: "start the server"},
	}
	if !slices.Equal(list, want) {
		t.Errorf("got %+v, want %+v", list, want)
	}
}

func TestWarningsAreNoFailures(t *testing.T) {
	var list List
	list.OK("store", "writable")
	list.Warn("targets", "there are none", "add a target")
	if n := list.Failures(); n != 0 {
		t.Errorf("got %d failures, want 0", n)
	}
	list.Fail("redis", "refused", "start the server")
	if n := list.Failures(); n != 1 {
		t.Errorf("got %d failures, want 1", n)
	}
}

// Scripts read these names in the output of `redoubt doctor --json`.
func TestJSONNames(t *testing.T) {
	var list List
	list.OK("a", "b")
	list.Warn("c", "d", "e")
	list.Fail("f", "g", "h")
	got, err := json.Marshal(list)
	if err != nil {
		t.Fatal(err)
	}
	const want = `[{"check":"a","status":"ok","detail":"b"},` +
		`{"check":"c","status":"warning","detail":"d","fix":"e"},` +
		`{"check":"f","status":"failure","detail":"g","fix":"h"}]`
	if string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
