package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

// filesOf lists a backup's files with one ending, in all tiers of a place.
func filesOf(place, id, ending string) []string {
	files, _ := filepath.Glob(filepath.Join(place, "redis/*/*"+id+ending))
	return files
}

// loseManifests deletes a backup's manifests, and makes its other files old enough to be swept.
func loseManifests(t *testing.T, id string, places ...string) {
	longAgo := time.Now().AddDate(0, 0, -5)
	for _, place := range places {
		for _, file := range filesOf(place, id, ".*") {
			rig.Must(t, os.Chtimes(file, longAgo, longAgo))
			if strings.HasSuffix(file, ".json") {
				rig.Must(t, os.Remove(file))
			}
		}
	}
}

func TestPinnedDataOutlivesItsManifests(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	far := u.path("far")
	u.configure("targets: [{name: far, url: 'file://%s'}]", far)
	id := string(u.backup("--time", "5d ago").ID)
	u.ok("pin", id)
	loseManifests(t, id, u.store, far)
	// One pin keeps the copies in all tiers.
	rig.Must(t, os.Remove(only(t, u.store, "redis/hourly/*.pin")))
	alerts := u.alerts()

	u.exits(1, "restore", "--if-empty", "--dir", "data").says(id, "lost its manifest")
	u.ok("backup").says(id, "lost its manifest")
	u.ok("prune")
	equal(t, "local copies", len(filesOf(u.store, id, ".rdb.gpg")), 2)
	equal(t, "copies in the target", len(filesOf(far, id, ".rdb.gpg")), 2)
	equal(t, "an alert for the target", strings.Contains(alerts(), "firing damaged far"), true)
	u.ok("list").says(id, "lost its manifest")
	u.exits(1, "verify", "--repair").says(id, "lost its manifest")
	u.ok("restore", "--from", filesOf(far, id, ".rdb.gpg")[0], "--output", "old.rdb")

	// A pin that has ended keeps nothing.
	for _, pin := range append(filesOf(u.store, id, ".pin"), filesOf(far, id, ".pin")...) {
		rig.WriteFile(t, pin, []byte(`{"until": "2020-01-01T00:00:00Z"}`))
	}
	u.ok("backup").hides("lost its manifest")
	equal(t, "copies left", len(filesOf(u.store, id, ".rdb.gpg"))+len(filesOf(far, id, ".rdb.gpg")), 0)
	u.ok("verify")
	equal(t, "the alert has ended", strings.Contains(alerts(), "resolved damaged far"), true)
}

func TestLostManifestIsRepairedFromAnotherPlace(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	id := string(u.backup().ID)
	u.ok("pin", id)
	loseManifests(t, id, u.store)
	u.exits(1, "verify").says("lost its manifest")
	u.ok("verify", "--repair")
	loseManifests(t, id, u.path("far"))
	u.ok("backup").hides("lost its manifest")
	u.ok("verify")
}
