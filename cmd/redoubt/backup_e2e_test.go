//go:build e2e

package main

import (
	"os"
	"path/filepath"
	"testing"

	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
	"redoubt/transport"
)

func TestE2ERoundTripThroughS3AndTwoHosts(t *testing.T) {
	u := newOperator(t)
	one := rig.StartSSH(t, rig.SSHShell)
	two := rig.StartSSH(t, rig.SSHSFTPOnly)
	bucket := s3rig.StartS3(t)
	u.configure("targets:\n  - {name: s3, url: %q}\n%s%s", bucket.URL("a/prefix"), sshTarget("one", one), sshTarget("two", two))
	roundTrip(u, "s3", "one", "two")

	plain, err := rig.GPG(t, u.passFile, "-d", only(t, one.Dir, "redis/daily/*.gpg"))
	rig.Must(t, err)
	byHand := rig.StartRedis(t, filepath.Dir(u.write("by-hand/dump.rdb", string(plain))))
	equal(t, "digest by gpg", byHand.Fingerprint(), u.restored())
}

func TestE2EWipedBucketIsNotEmpty(t *testing.T) {
	u := newOperator(t)
	bucket := s3rig.StartS3(t, s3rig.S3Versioned)
	u.setenv("REDOUBT_TARGET=" + bucket.URL("p"))
	u.ok("restore", "--if-empty", "--dir", u.path("data")).says("Nothing restored")
	want := u.redis().Fingerprint()
	u.backup()
	rig.Must(t, os.RemoveAll(u.store))
	wipe(t, bucket.URL("p"))

	u.ok("list").says("No backups found", "behind delete markers")
	u.exits(1, "restore", "--if-empty", "--dir", u.path("data")).says("behind delete markers")
	equal(t, "listed with --deleted", len(u.list("--deleted")), 1)
	equal(t, "digest", u.restored("--deleted"), want)
}

func wipe(t *testing.T, url string) {
	store, err := transport.Open(transport.Options{URL: url})
	rig.Must(t, err)
	defer store.Close()
	objects, err := store.List(t.Context(), "redis")
	rig.Must(t, err)
	for _, object := range objects {
		rig.Must(t, store.Delete(t.Context(), object.Key))
	}
}
