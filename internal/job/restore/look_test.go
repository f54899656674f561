package restore_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"redoubt/internal/format/segment"
	"redoubt/internal/job/restore"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/rig"
	"redoubt/retention"
	"redoubt/transport"
)

var errDown = errors.New("the target has gone down")

// failsAfterListing is a target that answers one listing, and nothing after that.
type failsAfterListing struct {
	transport.Store
	listed atomic.Bool
}

func (f *failsAfterListing) List(ctx context.Context, dir string) ([]transport.Object, error) {
	if f.listed.Swap(true) {
		return nil, errDown
	}
	return f.Store.List(ctx, dir)
}

func (*failsAfterListing) Get(context.Context, string, io.Writer) error { return errDown }

func TestTargetThatFailsAfterItsListingDoesNotHideTheNewestBackup(t *testing.T) {
	const older, newest catalog.ID = "20261221T040000Z-0000", "20261221T090000Z-0000"
	local := t.TempDir()
	far := t.TempDir()
	storeIn(t, local, retention.Hourly, older, nil)
	storeIn(t, far, retention.Hourly, newest, nil)
	writes := &segment.Summary{Histories: []segment.History{{ID: "history", End: 9}}}
	storeIn(t, far, catalog.Journal, catalog.Span{Line: newest, End: 9}.ID(), writes)

	options := repo.Options{
		Name: "redis",
		Work: workdir.New(workdir.Options{Store: local, Name: "redis"}),
		Log:  slog.New(slog.DiscardHandler),
		Now:  newest.Time,
		Connect: func(link transport.Options) (transport.Store, error) {
			store, err := transport.Open(link)
			if strings.HasSuffix(link.URL, far) {
				return &failsAfterListing{Store: store}, err
			}
			return store, err
		},
	}
	r := repo.Open(options, directory("local", local), directory("far", far))
	defer r.Close()

	survey, _, err := restore.Look(t.Context(), r, restore.Request{}, newest.Time)
	rig.Must(t, err)
	plan, warnings, err := restore.Choose(survey, restore.Request{})
	if err == nil {
		t.Fatalf("it chose %s, with the warnings %q", plan.Backup.ID, warnings)
	}
	if !strings.Contains(err.Error(), string(newest)) || !strings.Contains(strings.Join(warnings, "\n"), errDown.Error()) {
		t.Errorf("the backup or the cause is not named: %v, %q", err, warnings)
	}
}

func directory(name, dir string) repo.Settings {
	link := transport.Options{URL: "file://" + dir, StallTimeout: time.Minute}
	return repo.Settings{Name: name, IsLocal: name == "local", Link: func() (transport.Options, error) { return link, nil }}
}

// storeIn writes the files of a backup or a segment that holds one byte.
func storeIn(t *testing.T, dir string, tier retention.Tier, id catalog.ID, writes *segment.Summary) {
	sum := catalog.SumOf(transport.Digest{Size: 1})
	m := &catalog.Manifest{Format: 1, Name: "redis", ID: id, Kind: catalog.KindRDB, Stored: sum, Plain: sum, Segment: writes}
	raw, err := catalog.Encode(m)
	rig.Must(t, err)
	ref := catalog.Ref{Name: "redis", Tier: tier, ID: id}
	rig.WriteFile(t, dir+"/"+ref.Key(catalog.ManifestEnding), raw)
	rig.WriteFile(t, dir+"/"+ref.Key(m.Ending()), []byte("x"))
}
