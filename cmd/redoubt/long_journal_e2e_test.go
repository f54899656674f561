//go:build e2e

package main

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"sort"
	"strings"
	"sync"
	"testing"

	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
)

// oldJournal adds to a bucket's listings so many files of a journal that ended long ago.
type oldJournal int

const oldLine = "p/redis/journal/redis-20200101T000000Z-0001-"

func (oldJournal) key(i int) string {
	start := i / 3 * 1000
	return fmt.Sprintf("%s%016x-%016x%s", oldLine, start, start+1000, []string{".aof.gpg", ".aof.gpg.sha1", ".json"}[i%3])
}

func (files oldJournal) filter(w http.ResponseWriter, r *http.Request, server http.Handler) {
	query := r.URL.Query()
	// A request has at most one of these.
	after := query.Get("continuation-token") + query.Get("start-after") + query.Get("key-marker")
	listsJournal := query.Has("list-type") || query.Has("versions")
	listsJournal = listsJournal && strings.HasPrefix(oldLine, query.Get("prefix"))
	if !listsJournal || (after != "" && !strings.HasPrefix(after, oldLine)) {
		server.ServeHTTP(w, r)
		return
	}
	first := sort.Search(int(files), func(i int) bool { return files.key(i) > after })
	if first == int(files) {
		for _, name := range []string{"continuation-token", "start-after", "key-marker"} {
			query.Del(name)
		}
		r.URL.RawQuery = query.Encode()
		server.ServeHTTP(w, r)
		return
	}
	root, entry, next := "ListBucketResult", "Contents", "NextContinuationToken"
	if query.Has("versions") {
		root, entry, next = "ListVersionsResult", "Version", "NextKeyMarker"
	}
	end := min(first+1000, int(files))
	fmt.Fprintf(w, "<%s><IsTruncated>true</IsTruncated><%s>%s</%[2]s>", root, next, files.key(end-1))
	for i := first; i < end; i++ {
		fmt.Fprintf(w, "<%s><Key>%s</Key><Size>9</Size><LastModified>2020-06-01T00:00:00Z</LastModified></%[1]s>", entry, files.key(i))
	}
	fmt.Fprintf(w, "</%s>", root)
}

func TestE2EMonthsOfJournal(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	bucket := s3rig.StartS3(t, s3rig.S3Versioned)
	u.bucketTarget(bucket.URL("p"), "prune: false")
	d := u.daemon("--follow", "--ship-every", "100ms", "--schedule", "@yearly")
	awaitLog(t, d, `msg="the journal`)
	u.writeAndAwaitJournal(r, bucket.Dir+"/p")
	d.Kill()
	want := r.Fingerprint()
	rig.Must(t, os.RemoveAll(u.store))
	wipe(t, bucket.URL("p"))

	const filesADay = 25_920
	days := rig.Rounds(40, 365)
	u.bucketTarget(bucket.URLThrough(t, "p", oldJournal(days*filesADay).filter), "prune: false")
	equal(t, "digest", u.restored("--deleted"), want)
}

// requestCounter counts requests as S3 bills them.
type requestCounter struct {
	mu     sync.Mutex
	counts map[string]int
}

func (c *requestCounter) filter(w http.ResponseWriter, r *http.Request, server http.Handler) {
	kind := r.Method
	if r.URL.Query().Has("prefix") {
		kind = "LIST"
	}
	if strings.Contains(r.URL.Path, "/journal/") {
		kind += " journal"
	}
	c.mu.Lock()
	c.counts[kind]++
	c.mu.Unlock()
	server.ServeHTTP(w, r)
}

// take returns the counts since its last call.
func (c *requestCounter) take() map[string]int {
	c.mu.Lock()
	defer c.mu.Unlock()
	counts := maps.Clone(c.counts)
	clear(c.counts)
	return counts
}

// The requests a day in docs/targets.md follow from these counts.
func TestE2ERequestsOfABackup(t *testing.T) {
	u := newOperator(t)
	u.redis()
	counter := &requestCounter{counts: map[string]int{}}
	url := s3rig.StartS3(t, s3rig.S3ObjectLock).URLThrough(t, "p", counter.filter)
	const tiers = "tiers: [hourly], keep-hourly: 2h, "
	u.bucketTarget(url, tiers)
	for _, ago := range []string{"150m ago", "100m ago", "50m ago"} {
		u.backup("--time", ago)
	}
	for _, c := range []struct{ settings, want string }{
		{"", "map[DELETE:3 HEAD:3 LIST:3 PUT:4]"},
		{"lock-for: 1d, prune: false", "map[HEAD:3 LIST:2 PUT:4]"},
	} {
		u.bucketTarget(url, tiers+c.settings)
		counter.take()
		u.backup()
		counts := counter.take()
		t.Log(counts)
		delete(counts, "GET") // These depend on what the local store has.
		equal(t, "requests with "+c.settings, fmt.Sprint(counts), c.want)
	}
}

func TestE2ERequestsOfTheJournal(t *testing.T) {
	for _, prune := range []bool{true, false} {
		t.Run(fmt.Sprint("prune ", prune), func(t *testing.T) {
			u := newOperator(t)
			r := u.redis()
			bucket := s3rig.StartS3(t)
			counter := &requestCounter{counts: map[string]int{}}
			u.bucketTarget(bucket.URLThrough(t, "p", counter.filter), fmt.Sprint("prune: ", prune))
			d := u.daemon("--follow", "--ship-every", "100ms", "--schedule", "@yearly")
			awaitLog(t, d, `msg="the journal`)
			u.writeAndAwaitJournal(r, bucket.Dir+"/p")
			counter.take()
			segments := rig.Rounds(3, 600)
			for range segments {
				u.writeAndAwaitJournal(r, bucket.Dir+"/p")
			}
			counts := counter.take()
			t.Logf("%d segments took %v", segments, counts)
			// A merge adds a fifteenth, and a segment may have been on its way at the start.
			if puts := counts["PUT journal"]; puts < 3*segments || puts > 5*segments {
				t.Errorf("%d segments took %v", segments, counts)
			}
		})
	}
}
