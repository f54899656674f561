package conn

import "testing"

func TestChangesAreCountedAcrossSavesAndRestarts(t *testing.T) {
	var counter ChangeCounter
	for _, step := range []struct {
		name, run, savedAt, count string
		want                      int64
	}{
		{"at first", "a", "100", "5", 5},
		{"without writes", "a", "100", "5", 0},
		{"after writes", "a", "100", "8", 3},
		{"after a save", "a", "160", "9", 9},
		{"after another save in the same second", "a", "160", "2", 2},
		{"after a restart", "b", "160", "4", 4},
	} {
		info := Info{"run_id": step.run, "rdb_last_save_time": step.savedAt, "rdb_changes_since_last_save": step.count}
		if got := counter.Observe(info); got != step.want {
			t.Errorf("%s: %d changes, want %d", step.name, got, step.want)
		}
	}
}
