package main

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

const twoDirectories = "targets: [{name: a, url: 'file://%s'}, {name: b, url: 'file://%s'}]"

func TestCatchUpSpreadsOnlyWhatOpens(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	a, b := u.path("a"), u.path("b")
	day := time.Now().UTC().AddDate(0, 0, -5).Format(time.DateOnly)
	// plant stores a backup in the first target alone, from a store of its own.
	plant := func(hour string, args ...string) string {
		args = append(args, "--no-prune", "--time", day+" "+hour, "--store", u.path("store"+hour), "--target", "file://"+a)
		return string(u.backup(args...).ID)
	}
	oldPassphrase := u.write("old", "another passphrase")
	locked := plant("01:00", "--passphrase-file", oldPassphrase)
	plain := plant("02:00", "--no-encrypt")
	good := plant("04:00")
	renamed := strings.Replace(good, "T04", "T03", 1)
	for _, file := range filesOf(a, good, ".*") {
		content := string(rig.ReadFile(t, file))
		if !strings.HasSuffix(file, ".gpg") {
			content = strings.ReplaceAll(content, good, renamed)
		}
		rig.WriteFile(t, strings.Replace(file, good, renamed, 1), []byte(content))
	}
	u.configure(twoDirectories, a, b)
	u.setenv("REDOUBT_MAX_AGE=100000h")
	alerts := u.alerts()

	u.ok("backup", "--no-prune").says(locked, plain, renamed, "does not open", "old-passphrase-file")
	equal(t, "alerts", alerts(), "firing ship-failed b")
	u.exits(1, "verify", "--repair", "--keep-hourly", "10d").says("does not open")
	for _, id := range []string{locked, plain, renamed} {
		equal(t, "files of "+id+" in the second target", len(filesOf(b, id, ".*")), 0)
	}
	// The junk is older than the good backup, but does not take its place as the daily one.
	only(t, b, "redis/daily/*"+good+".json")

	u.ok("backup", "--no-prune", "--keep-hourly", "10d", "--old-passphrase-file", oldPassphrase)
	only(t, b, "redis/hourly/*"+locked+".json")
}

func TestCatchUpSpreadsOnlySegmentsThatOpen(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	a, b := u.path("far"), u.path("b")
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, a)
	stop(t, d)
	good := segmentsIn(a)
	// The journal goes on under a passphrase that the next machine lacks.
	otherPassphrase := u.write("other", "another passphrase")
	d = u.startFollowing("--passphrase-file", otherPassphrase)
	u.writeAndAwaitJournal(r, a)
	stop(t, d)
	locked := segmentsIn(a)[len(good)]
	rig.Must(t, os.RemoveAll(u.store))
	u.configure(twoDirectories, a, b)
	alerts := u.alerts()

	u.ok("backup", "--no-prune").says(string(locked.ID()), "does not open")
	equal(t, "alerts", alerts(), "firing ship-failed b")
	equal(t, "segments in the second target", fmt.Sprint(segmentsIn(b)), fmt.Sprint(good))

	u.ok("backup", "--no-prune", "--old-passphrase-file", otherPassphrase)
	equal(t, "segments once they open", fmt.Sprint(segmentsIn(b)), fmt.Sprint(segmentsIn(a)))
}

func TestRepairNeedsNoPassphraseOfTheTime(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	a, b := u.path("a"), u.path("b")
	u.configure(twoDirectories, a, b)
	id := string(u.backup().ID)
	rig.Must(t, os.RemoveAll(u.store))

	u.write("passphrase", "the next one")
	for _, file := range filesOf(b, id, ".rdb.gpg") {
		corrupt(t, file)
	}
	u.ok("verify", "--repair").says("damaged, repaired")

	u.setenv("REDOUBT_PASSPHRASE_FILE=")
	rig.Must(t, os.RemoveAll(b))
	u.ok("verify", "--repair").says("missing, repaired")
}
