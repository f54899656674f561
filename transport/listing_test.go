package transport

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func walk(t *testing.T, s Store, dir string, visit func(Object) error) error {
	return s.(*store).Walk(t.Context(), dir, "", visit)
}

func heapInUse() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The test measures the heap, so it does not run beside others.
func TestLargeDirectoryIsWalkedInFlatMemory(t *testing.T) {
	server := rig.StartSSH(t, rig.SSHShell)
	count := rig.Rounds(12_000, 1_100_000)
	dir := filepath.Join(server.Dir, "big")
	var first string
	for i := range count {
		name := filepath.Join(dir, fmt.Sprintf("%0200d", i))
		// Links are quicker to make than files, but a file takes only so many.
		if i%50_000 == 0 {
			first = rig.WriteFile(t, name, []byte("abc"))
			continue
		}
		rig.Must(t, os.Link(first, name))
	}
	rig.WriteFile(t, filepath.Join(server.Dir, "elsewhere/file"), []byte("abc"))
	rig.Must(t, os.Symlink("../elsewhere", filepath.Join(dir, "linked")))
	rig.WriteFile(t, filepath.Join(dir, "below/file"), []byte("abc"))

	for name, o := range map[string]Options{
		"directory": {URL: "file://" + server.Dir}, "sftp": sshOptions(server), "scp": withScheme(sshOptions(server), "scp"),
	} {
		s := open(t, o)
		stopped := errors.New("stopped")
		wantKind(t, walk(t, s, "elsewhere", func(Object) error { return stopped }), stopped)
		before := heapInUse()
		seen := 0
		rig.Must(t, walk(t, s, "big", func(o Object) error {
			seen++
			// By now, at most a few packets are still on their way.
			if seen == count-10 && heapInUse()-before > 3<<20/2 {
				t.Errorf("%s holds %d bytes", name, heapInUse()-before)
			}
			if o.Size != 3 || time.Since(o.ModTime).Abs() > time.Hour {
				t.Errorf("%s lists %+v", name, o)
			}
			return nil
		}))
		wantEqual(t, "files by "+name, seen, count+2)
	}
}

func TestDirectoryStreamThatBreaksOffIsNoListing(t *testing.T) {
	for _, answer := range []string{
		"",
		"\x00\x00\x00\x09\x68\x00\x00",
		"\x00\x00\x00\x09\x68\x00\x00\x00\x01\xff\xff\xff\xff",
		"\x00\x00\x00\x09\x65\x00\x00\x00\x01\x00\x00\x00\x04",
		"\xff\xff\xff\xff",
	} {
		stream := &dirStream{in: io.Discard, out: strings.NewReader(answer)}
		wantFailure(t, stream.read(1, func([]dirEntry) error { return nil }), "listing")
	}
}

func TestS3ListingGoesOnFromTheFailedPage(t *testing.T) {
	t.Parallel()
	server := startFakeS3(t)
	o := server.options()
	o.RetryFor = time.Minute
	numbered := func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		number, _ := strconv.Atoi(r.URL.Query().Get("continuation-token"))
		next := fmt.Sprintf("<IsTruncated>%t</IsTruncated><NextContinuationToken>%d</NextContinuationToken>", number < 2, number+1)
		listing(next, fmt.Sprint("prefix/", number))(w, r, server)
	}
	server.inject("GET list-type", numbered, numbered, refuse(503, "SlowDown"), numbered)
	wantKeys(t, open(t, o), "", "0", "1", "2")
}
