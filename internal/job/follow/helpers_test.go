package follow

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
	"redoubt/transport"
)

// watchedStore calls onRead before each download.
type watchedStore struct {
	transport.Store
	onRead func()
}

func (s watchedStore) Get(ctx context.Context, key string, w io.Writer) error {
	s.onRead()
	return s.Store.Get(ctx, key, w)
}

type noProgress struct{ io.Writer }

func (noProgress) Close() error { return nil }

// localJournal is an empty journal in a directory, which may take no room at all.
func localJournal(t *testing.T, onRead func()) (*store, Options) {
	dir := t.TempDir()
	log := slog.New(slog.DiscardHandler)
	work := workdir.New(workdir.Options{Store: dir, Name: "redis", Log: log, Now: time.Now})
	o := Options{Work: work, Log: log, Packer: newEncoder(t, nil).Packer, Limits: Limits{Size: 1}}
	o.Repo = repo.Options{
		Name:     "redis",
		Work:     work,
		Log:      log,
		Now:      time.Now,
		Progress: func(string, int64) io.WriteCloser { return noProgress{io.Discard} },
		Connect: func(link transport.Options) (transport.Store, error) {
			directory, err := transport.Open(link)
			return watchedStore{directory, onRead}, err
		},
	}
	link := func() (transport.Options, error) { return transport.Options{URL: "file://" + dir}, nil }
	o.Local = repo.Settings{Name: "local", IsLocal: true, Link: link}
	local := repo.Open(o.Repo, o.Local)
	t.Cleanup(local.Close)
	return newStore(local, o, newHealth(o, nil), func() {}), o
}

// sealWrite stores a segment with one write at that offset.
func sealWrite(t *testing.T, s *store, offset int64) catalog.ID {
	content := strings.Replace(string(workingFile(setCommand)), "1000", fmt.Sprint(offset), 1)
	file, err := os.Open(rig.WriteFile(t, filepath.Join(t.TempDir(), "1.aof"), []byte(content)))
	rig.Must(t, err)
	defer file.Close()
	rig.Must(t, s.seal(t.Context(), file, 0))
	return segmentID(offset, offset+int64(len(setCommand)))
}
