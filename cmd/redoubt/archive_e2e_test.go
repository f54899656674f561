//go:build e2e

package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"redoubt/agent"
	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
)

// archive makes a bucket treat the data of snapshots as Amazon treats archived objects.
type archive struct {
	class  string
	thawed atomic.Bool
}

var listedClass = regexp.MustCompile(`(?s)<Contents>.*?</Contents>`)

func (a *archive) filter(w http.ResponseWriter, r *http.Request, server http.Handler) {
	isData := strings.HasSuffix(r.URL.Path, ".rdb.gpg")
	reads := r.Method == http.MethodGet || r.Header.Get("X-Amz-Copy-Source") != ""
	switch {
	case r.URL.Query().Has("list-type"):
		a.list(w, r, server)
	case isData && reads && !a.thawed.Load():
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprintf(w, "<Error><Code>InvalidObjectState</Code><StorageClass>%s</StorageClass></Error>", a.class)
	default:
		r.Header.Del("X-Amz-Storage-Class")
		server.ServeHTTP(w, r)
	}
}

func (a *archive) list(w http.ResponseWriter, r *http.Request, server http.Handler) {
	class := "<StorageClass>" + a.class + "</StorageClass>"
	if a.thawed.Load() && r.Header.Get("X-Amz-Optional-Object-Attributes") != "" {
		class += "<RestoreStatus><RestoreExpiryDate>2099-01-01T00:00:00Z</RestoreExpiryDate></RestoreStatus>"
	}
	answer := httptest.NewRecorder()
	server.ServeHTTP(answer, r)
	_, _ = w.Write(listedClass.ReplaceAllFunc(answer.Body.Bytes(), func(entry []byte) []byte {
		if !bytes.Contains(entry, []byte(".rdb.gpg</Key>")) {
			return entry
		}
		return bytes.Replace(entry, []byte("<StorageClass>STANDARD</StorageClass>"), []byte(class), 1)
	}))
}

func TestE2EArchivedCopies(t *testing.T) {
	for class, request := range map[string]string{"GLACIER": "Days=7", "DEEP_ARCHIVE": "Days=7", "INTELLIGENT_TIERING": "'{}'"} {
		t.Run(class, func(t *testing.T) {
			u := newOperator(t)
			u.redis()
			bucket := s3rig.StartS3(t)
			cold := &archive{class: class}
			coldTarget := fmt.Sprintf("  - {name: cold, url: %q, storage-class: %s}\n", bucket.URLThrough(t, "cold", cold.filter), class)
			warmTarget := fmt.Sprintf("  - {name: warm, url: %q}\n", bucket.URL("warm"))
			thaw := []string{"aws s3api restore-object --bucket backups --key cold/redis/", "--restore-request " + request}
			u.configure("targets:\n%s", coldTarget)
			id := string(u.backup().ID)

			equal(t, "the place of the drill", decode[agent.DrillResult](u.ok("drill", "--json")).From, "local")
			u.exits(1, "drill", "--from", "cold").says(thaw...)
			u.ok("status", "--json").hides("drill-failed")
			u.ok("verify").says(thaw...)
			u.exits(1, "restore", "--from", "cold", "--output", "dump.rdb").says(thaw...).hides("no older backup")

			// The other target lacks this backup, as if it had been pruned there.
			u.configure("targets:\n%s%s", coldTarget, warmTarget)
			equal(t, "the place of the drill", decode[agent.DrillResult](u.ok("drill", id, "--json")).From, "local")

			// Only the archive has the first backup now.
			rig.Must(t, os.RemoveAll(u.store))
			u.ok("backup").says("warm lacks", id, "thaw")
			for range 3 {
				equal(t, "the place of the drill", decode[agent.DrillResult](u.ok("drill", "--json")).From, "warm")
			}

			cold.thawed.Store(true)
			u.ok("drill", "--from", "cold")
			u.ok("backup").hides("thaw")
			u.ok("verify").hides("archived")
			u.ok("restore", id, "--from", "warm", "--output", "dump.rdb")
		})
	}
}

func TestE2EDoctorTriesTheStorageClass(t *testing.T) {
	u := newOperator(t)
	u.redis()
	// MinIO has only STANDARD and REDUCED_REDUNDANCY.
	bucket := s3rig.StartMinIO(t)
	u.bucketTarget(bucket.URL("p"), "storage-class: STANDARD_IA")
	u.exits(1, "doctor").says("storage class STANDARD_IA", "InvalidStorageClass")
	u.bucketTarget(bucket.URL("p"), "storage-class: REDUCED_REDUNDANCY")
	u.ok("doctor")
	equal(t, "files left behind", len(bucket.Names(t)), 0)
}
