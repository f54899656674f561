package repo

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"redoubt/internal/repo/catalog"
	"redoubt/retention"
	"redoubt/transport"
)

// Settings describes the local store or a target.
type Settings struct {
	Name string
	URL  string
	// Dir is empty for a place on another machine.
	Dir           string
	IsLocal, IsS3 bool
	// IsForeign marks a place that the settings do not list. Nothing of it is remembered.
	IsForeign bool
	// Link gives the transport's options, with the secrets read anew.
	Link func() (transport.Options, error)
	// ShowDeleted makes a bucket also list what lies behind delete markers and newer versions.
	ShowDeleted bool

	Policy       retention.Policy
	Prune        bool
	TakesJournal bool
	// Following says that a journal is kept, though an idle server may have left none.
	Following   bool
	KeepJournal time.Duration
	// Retention is the same settings as a manifest records them.
	Retention catalog.PlaceRetention
	// MaxAge is zero unless the place has its own.
	MaxAge time.Duration
}

// Place is the local store or a target, open for one job.
type Place struct {
	Settings
	// dataSet is the name that its backups are filed under.
	dataSet  string
	retryFor time.Duration
	now      func() time.Time
	// store is nil if the place could not be opened.
	store transport.Store
	pulse pulse
	// refused holds the IDs that this job would not send here, since they do not open.
	refused sync.Map

	limits listLimits

	mu       sync.Mutex
	contents contents
	err      error
	// moment is zero unless a restore asks for a time.
	moment time.Time
}

func openPlace(o Options, settings Settings) *Place {
	p := &Place{Settings: settings, dataSet: o.Name, now: o.Now, limits: defaultListLimits}
	link, err := settings.Link()
	if err != nil {
		p.err = err
		return p
	}
	link.Log = o.Log.With("place", p.Name)
	link.S3.ShowDeleted = settings.ShowDeleted && settings.IsS3
	link.Observe = func(err error) { p.pulse.note(time.Now(), err) }
	p.retryFor = link.RetryFor
	p.store, p.err = o.Connect(link)
	return p
}

func (p *Place) close() {
	if p.store != nil {
		_ = p.store.Close() // All that was sent has been verified.
	}
}

// List renews the listing. A place that has failed stays failed for this job, so that
// it costs its retries only once.
func (p *Place) List(ctx context.Context) error {
	if err := p.Err(); err != nil {
		return err
	}
	return p.ListAgain(ctx)
}

// ListAgain renews the listing, even if the last try failed.
func (p *Place) ListAgain(ctx context.Context) error {
	if p.store == nil {
		return p.Err()
	}
	found, err := p.readContents(ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.contents = found
	p.err = err
	return err
}

// Listing is what the place held when it was last listed, with this job's changes.
func (p *Place) Listing() catalog.Listing { return p.snapshot().listing }

func (p *Place) snapshot() contents {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.contents
}

// Err is why the place could not be opened or listed, or nil.
func (p *Place) Err() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.err
}

func (p *Place) addToListing(e catalog.Entry) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.contents.listing = p.contents.listing.With(e)
}

func (p *Place) removeFromListing(ref catalog.Ref) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.contents.listing = p.contents.listing.Without(ref)
}

// Copies finds the place's copies of a backup or a segment, finest tier first.
func (p *Place) Copies(id catalog.ID) []Copy { return p.copiesOf(p.Listing().Find(id)) }

// Backups lists the place's copies of backups: newest first, then finest tier first.
func (p *Place) Backups() []Copy { return p.copiesOf(p.Listing().Entries) }

// Segments lists the place's part of the journal, newest first.
func (p *Place) Segments() []Copy { return p.copiesOf(p.Listing().Segments) }

func (p *Place) copiesOf(entries []catalog.Entry) []Copy {
	copies := make([]Copy, len(entries))
	for i, e := range entries {
		copies[i] = Copy{Place: p, Entry: e}
	}
	return copies
}

// WholeSegments lists the segments whose data is there, newest first. The stretches of a long
// journal that the listing leaves out follow, each as if it were one segment.
func (p *Place) WholeSegments() (ids []catalog.ID) {
	held := p.snapshot()
	for _, e := range held.listing.Segments {
		if _, ok := e.Data(); ok {
			ids = append(ids, e.ID)
		}
	}
	return append(ids, held.unlisted...)
}

// LockForSending keeps two runs from sending the same bytes to a slow target at once.
func (r *Repo) LockForSending(ctx context.Context, p *Place) (unlock func(), err error) {
	wait, cancel := context.WithTimeout(ctx, max(p.retryFor, 10*time.Second))
	defer cancel()
	unlock, err = r.options.Work.Lock(wait, p.lockName())
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, errors.New("an earlier run is still sending to it")
	}
	return unlock, err
}

// IsSending reports whether some run holds a place's LockForSending.
func (r *Repo) IsSending(p *Place) bool { return r.options.Work.IsLocked(p.lockName()) }

func (p *Place) lockName() string { return fmt.Sprintf("place-%.8x", sha256.Sum256([]byte(p.URL))) }

// CheckLink tells whether a place could be opened with these options. It makes no
// connection.
func CheckLink(link transport.Options) error {
	store, err := transport.Open(link)
	if err != nil {
		return err
	}
	return store.Close()
}
