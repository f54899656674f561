package repo

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
	"redoubt/retention"
	"redoubt/transport"
)

const id catalog.ID = "20310303T090000Z-3f9a"

var (
	now         = id.Time()
	errInjected = errors.New("injected fault")
)

// site is a set of directory places with faults that a test chooses.
type site struct {
	t     *testing.T
	dir   string
	names []string
	dump  []byte
	// faults holds calls that fail, each as "place operation ending", such as "far put .json".
	faults map[string]bool
}

// newSite takes the first name for the local store.
func newSite(t *testing.T, names ...string) *site {
	dump := rig.ReadFile(t, rig.Sample("redis-7.0.rdb"))
	return &site{t: t, dir: t.TempDir(), names: names, dump: dump, faults: map[string]bool{}}
}

// open starts a new job, with nothing listed yet.
func (s *site) open() *Repo {
	log := slog.New(slog.DiscardHandler)
	clock := func() time.Time { return now }
	options := Options{
		Name:     "redis",
		Work:     workdir.New(workdir.Options{Store: filepath.Join(s.dir, s.names[0]), Name: "redis", Log: log, Now: clock}),
		Log:      log,
		Now:      clock,
		Progress: func(string, int64) io.WriteCloser { return noProgress{io.Discard} },
		Connect:  s.connect,
	}
	var places []Settings
	for i, name := range s.names {
		url := "file://" + filepath.Join(s.dir, name)
		link := func() (transport.Options, error) { return transport.Options{URL: url}, nil }
		places = append(places, Settings{Name: name, URL: url, IsLocal: i == 0, Link: link})
	}
	r := Open(options, places...)
	s.t.Cleanup(r.Close)
	return r
}

// listed starts a new job that sees the files as they are now.
func (s *site) listed() *Repo {
	s.t.Helper()
	r := s.open()
	rig.Must(s.t, r.List(s.t.Context()))
	return r
}

// payload packs the sample dump without encryption.
func (s *site) payload() *Payload {
	s.t.Helper()
	file, err := os.CreateTemp(s.dir, "payload")
	rig.Must(s.t, err)
	packer := Packer{Name: "redis", Version: "test"}
	m := packer.NewManifest(id, catalog.KindRDB)
	err = packer.Pack(file, m, func(w io.Writer) error {
		_, err := w.Write(s.dump)
		return err
	})
	rig.Must(s.t, err)
	payload, err := NewPayload(m, file)
	rig.Must(s.t, err)
	s.t.Cleanup(payload.Close)
	return payload
}

// backUp stores the sample dump in the named places.
func (s *site) backUp(names ...string) {
	s.t.Helper()
	r := s.open()
	payload := s.payload()
	for _, name := range names {
		_, err := r.Commit(s.t.Context(), placeNamed(r, name), retention.Hourly, payload)
		rig.Must(s.t, err)
	}
}

func placeNamed(r *Repo, name string) *Place {
	for _, p := range r.Places() {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// file is the path of one of the backup's files.
func (s *site) file(place, ending string) string {
	return filepath.Join(s.dir, place, "redis", "hourly", "redis-"+string(id)+ending)
}

func (s *site) has(place, ending string) bool {
	_, err := os.Stat(s.file(place, ending))
	return err == nil
}

// spoil replaces some text in one of the backup's files.
func (s *site) spoil(place, ending, old, replacement string) {
	s.t.Helper()
	content := string(rig.ReadFile(s.t, s.file(place, ending)))
	if !strings.Contains(content, old) {
		s.t.Fatalf("the %s file does not hold %q", ending, old)
	}
	rig.Must(s.t, os.Remove(s.file(place, ending)))
	rig.WriteFile(s.t, s.file(place, ending), []byte(strings.Replace(content, old, replacement, 1)))
}

func (s *site) connect(link transport.Options) (transport.Store, error) {
	place := filepath.Base(link.URL)
	if s.faults[place+" connect"] {
		return nil, errInjected
	}
	store, err := transport.Open(link)
	return faultyStore{Store: store, place: place, faults: s.faults}, err
}

type faultyStore struct {
	transport.Store
	place  string
	faults map[string]bool
}

func (f faultyStore) fails(operation, key string) bool {
	return f.faults[f.place+" "+operation+" "+filepath.Ext(key)]
}

func (f faultyStore) Put(ctx context.Context, key string, src io.ReaderAt, want transport.Digest) (transport.Proof, error) {
	if f.fails("put", key) {
		return "", errInjected
	}
	return f.Store.Put(ctx, key, src, want)
}

func (f faultyStore) Get(ctx context.Context, key string, w io.Writer) error {
	if f.fails("get", key) {
		return errInjected
	}
	return f.Store.Get(ctx, key, w)
}

func (f faultyStore) Delete(ctx context.Context, key string) error {
	if f.fails("delete", key) {
		return errInjected
	}
	return f.Store.Delete(ctx, key)
}

func (f faultyStore) List(ctx context.Context, dir string) ([]transport.Object, error) {
	if f.faults[f.place+" list"] {
		return nil, errInjected
	}
	return f.Store.List(ctx, dir)
}

type noProgress struct{ io.Writer }

func (noProgress) Close() error { return nil }

func expectError(t *testing.T, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want an error with %q", err, cause)
	}
}
