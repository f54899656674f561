//go:build e2e

package main

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"redoubt/agent"
	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
)

// bucketTarget makes a bucket the only target, with further settings in YAML's flow style.
func (u *operator) bucketTarget(url, settings string) {
	u.configure("targets:\n  - {name: s3, url: %q, %s}\n", url, settings)
}

// ignoreLocks drops the lock of each upload whose name has the ending.
func ignoreLocks(ending string) s3rig.Filter {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if strings.HasSuffix(r.URL.Path, ending) {
			r.Header.Del("X-Amz-Object-Lock-Mode")
			r.Header.Del("X-Amz-Object-Lock-Retain-Until-Date")
		}
		server.ServeHTTP(w, r)
	}
}

func TestE2EStoreThatIgnoresLocksFailsTheCopy(t *testing.T) {
	for name, ending := range map[string]string{"all files": "", "the manifest": ".json"} {
		t.Run(name, func(t *testing.T) {
			u := newOperator(t)
			u.sampleOnly()
			bucket := s3rig.StartS3(t, s3rig.S3ObjectLock)
			u.bucketTarget(bucket.URLThrough(t, "p", ignoreLocks(ending)), "lock-for: 30d")
			u.exits(3, "backup").says("not locked", "Object Lock")
			equal(t, "backups in the bucket", len(u.list("--from", "s3")), 0)
			if ending == "" {
				equal(t, "files left behind", len(bucket.Names(t)), 0)
			}

			u.bucketTarget(bucket.URL("p"), "lock-for: 30d")
			u.backup()
			equal(t, "backups after catching up", len(u.list("--from", "s3")), 2)
		})
	}
}

func TestE2EDoctorTriesTheLockAndLocksNothingForLong(t *testing.T) {
	u := newOperator(t)
	u.redis()
	bucket := s3rig.StartS3(t, s3rig.S3ObjectLock)
	u.bucketTarget(bucket.URLThrough(t, "p", ignoreLocks("")), "lock-for: 30d")
	u.exits(1, "doctor").says("does not lock")
	equal(t, "files left behind", len(bucket.Names(t)), 0)

	u.bucketTarget(bucket.URL("p"), "lock-for: 30d, lock-mode: compliance")
	u.ok("doctor").says("Object Lock works")
	versions, err := bucket.Client.ListObjectVersions(t.Context(), &s3.ListObjectVersionsInput{Bucket: &bucket.Bucket})
	rig.Must(t, err)
	for _, v := range versions.Versions {
		head, err := bucket.Client.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: &bucket.Bucket, Key: v.Key, VersionId: v.VersionId})
		rig.Must(t, err)
		if until := head.ObjectLockRetainUntilDate; until != nil && time.Until(*until) > time.Hour {
			t.Errorf("%s is locked until %s", *v.Key, until)
		}
	}
}

func TestE2EDoctorPassesAPolicyThatDemandsLongLocks(t *testing.T) {
	u := newOperator(t)
	u.redis()
	demandADay := func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		until, err := time.Parse(time.RFC3339, r.Header.Get("X-Amz-Object-Lock-Retain-Until-Date"))
		if err == nil && time.Until(until) < 24*time.Hour {
			s3rig.Refuse(w, r, http.StatusForbidden, "AccessDenied")
			return
		}
		server.ServeHTTP(w, r)
	}
	u.bucketTarget(s3rig.StartS3(t, s3rig.S3ObjectLock).URLThrough(t, "p", demandADay), "lock-for: 30d")
	u.ok("doctor").says("Object Lock works")
}

// hideLocks answers as Amazon does to a user without s3:GetObjectRetention.
func hideLocks(w http.ResponseWriter, r *http.Request, server http.Handler) {
	switch {
	case r.URL.Query().Has("retention"):
		s3rig.Refuse(w, r, http.StatusForbidden, "AccessDenied")
	case r.Method == http.MethodHead:
		answer := httptest.NewRecorder()
		server.ServeHTTP(answer, r)
		for name, values := range answer.Header() {
			if !strings.HasPrefix(name, "X-Amz-Object-Lock") {
				w.Header()[name] = values
			}
		}
		w.WriteHeader(answer.Code)
	default:
		server.ServeHTTP(w, r)
	}
}

func TestE2ELockThatMayNotBeReadGivesAWarning(t *testing.T) {
	u := newOperator(t)
	u.redis()
	bucket := s3rig.StartS3(t, s3rig.S3ObjectLock)
	u.bucketTarget(bucket.URLThrough(t, "p", hideLocks), "lock-for: 1d")
	result := decode[agent.BackupResult](u.ok("backup", "--json").says("s3:GetObjectRetention"))
	equal(t, "warnings", strings.Count(strings.Join(result.Warnings, "\n"), "s3:GetObjectRetention"), 1)
	u.ok("doctor").says("s3:GetObjectRetention").hides("Object Lock works")
}

func TestE2EOverwrittenBackupIsRestoredFromItsLockedVersions(t *testing.T) {
	for name, start := range map[string]func(testing.TB, ...s3rig.S3Feature) *s3rig.S3{
		"versitygw": s3rig.StartS3, "minio": s3rig.StartMinIO, "seaweedfs": s3rig.StartSeaweedFS,
	} {
		t.Run(name, func(t *testing.T) {
			u := newOperator(t)
			u.sampleOnly()
			bucket := start(t, s3rig.S3ObjectLock)
			u.bucketTarget(bucket.URL("p"), "lock-for: 1d, tiers: [hourly]")
			u.backup()
			originals := tree(t, filepath.Join(u.store, "redis/hourly"))
			rig.Must(t, os.RemoveAll(u.store))
			restoresWithDeleted := func(output string) {
				u.ok("restore", "--deleted", "--output", output)
				equal(t, "the dump is the same", bytes.Equal(rig.ReadFile(t, u.path(output)), rig.ReadFile(t, rig.Sample("redis-7.0.rdb"))), true)
				equal(t, "problem", u.list("--deleted")[0].Problem, "")
			}

			for file, content := range originals {
				bucket.Put(t, "p/redis/hourly/"+file, bytes.Repeat([]byte("x"), len(content)))
			}
			u.exits(1, "restore", "--output", "none.rdb").says("--deleted")
			restoresWithDeleted("junk.rdb")

			// A manifest that parses must not hide the first one either.
			for file, content := range originals {
				bucket.Put(t, "p/redis/hourly/"+file, []byte(strings.ReplaceAll(content, `"size": `, `"size": 1`)))
			}
			restoresWithDeleted("forged.rdb")

			wipe(t, bucket.URL("p"))
			restoresWithDeleted("wiped.rdb")
		})
	}
}
