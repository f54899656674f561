package agent

import (
	"context"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
	"redoubt/transport"
)

type countingStore struct {
	transport.Store
	gets *atomic.Int64
}

func (c countingStore) Get(ctx context.Context, key string, w io.Writer) error {
	c.gets.Add(1)
	return c.Store.Get(ctx, key, w)
}

func TestLongHistoryCostsNoRequestPerBackup(t *testing.T) {
	const backups = 300
	w := newWorld(t, "keep-hourly: 30d\ntarget: file://$DIR/far")
	first := w.backups(1, 0).ID
	for i := range backups {
		id := catalog.NewID(w.now().Add(-time.Duration(i+1)*time.Minute), nil)
		for _, ending := range []string{".json", ".rdb", ".rdb.sha1"} {
			content := strings.ReplaceAll(string(rig.ReadFile(t, w.file("far", "hourly", first, ending))), string(first), string(id))
			rig.WriteFile(t, w.file("far", "hourly", id, ending), []byte(content))
		}
	}
	reads := func(work func(*repo.Repo)) int64 {
		var gets atomic.Int64
		options := w.repoOptions()
		options.Connect = func(link transport.Options) (transport.Store, error) {
			store, err := transport.Open(link)
			if strings.HasSuffix(link.URL, "/far") {
				return countingStore{store, &gets}, err
			}
			return store, err
		}
		r := repo.Open(options, w.allPlaces()...)
		defer r.Close()
		rig.Must(t, r.List(t.Context()))
		work(r)
		return gets.Load()
	}
	list := func(r *repo.Repo) { r.Describe(t.Context()) }
	if n := reads(list); n != backups {
		t.Errorf("the first list read %d manifests", n)
	}
	for name, work := range map[string]func(*repo.Repo){
		"list":   list,
		"status": func(r *repo.Repo) { w.updateStatus(t.Context(), r) },
		"backup": func(r *repo.Repo) {
			_, err := w.backUpAndReport(t.Context(), r, BackupOptions{})
			rig.Must(t, err)
		},
	} {
		if n := reads(work); n > 5 {
			t.Errorf("%s read %d files from the target", name, n)
		}
	}
}
