package main

import (
	"maps"
	"os"
	"testing"

	"redoubt/internal/rig"
)

func TestLookingAtAnotherDirectoryChangesNothingHere(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.backup("--max-age", "100000h")
	usb := u.path("usb")
	rig.Must(t, os.CopyFS(usb, os.DirFS(u.store)))
	corrupt(t, only(t, usb, "redis/hourly/*.gpg"))
	alerts := u.alerts()
	before := tree(t, u.store)

	u.exits(1, "verify", "--from", usb).says("damaged")
	u.ok("list", "--from", usb)
	u.ok("verify", "--from", usb, "--repair").says("repaired")
	equal(t, "alerts", alerts(), "")
	equal(t, "the local store is unchanged", maps.Equal(tree(t, u.store), before), true)
}

func TestVerifyKnowsAPlaceByItsDirectory(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.configure("targets: [{name: far, url: 'file://%s'}]", u.path("far"))
	u.backup("--max-age", "100000h")
	corrupt(t, only(t, u.path("far/redis/hourly/*.gpg")))
	corrupt(t, only(t, u.store, "redis/hourly/*.gpg"))
	alerts := u.alerts()
	u.exits(1, "verify", "--from", u.path("far")).says("damaged")
	u.exits(1, "verify", "--from", u.store).says("damaged")
	equal(t, "alerts", alerts(), "firing damaged far, firing damaged local")
}
