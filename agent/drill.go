package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/throwaway"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/watch/alert"
	"redoubt/verify"
)

// DrillResult describes a rehearsed recovery.
type DrillResult struct {
	ID   catalog.ID `json:"id"`
	From string     `json:"from"`
	// Loaded is false when there was no server to run, and the deep check was all.
	Loaded bool   `json:"loaded"`
	Server string `json:"server,omitempty"`
	Keys   int64  `json:"keys"`
	// Expired counts the keys among them that a real restore would drop now.
	Expired int64 `json:"expired"`
	// Replayed counts the journal's writes after the backup, which were read but not loaded.
	Replayed     int64    `json:"replayed,omitempty"`
	FetchSeconds float64  `json:"fetch_seconds"`
	LoadSeconds  float64  `json:"load_seconds"`
	Warnings     []string `json:"warnings,omitempty"`
}

// Drill proves that a backup can be fetched, decrypted and loaded.
func (a *Agent) Drill(ctx context.Context, id catalog.ID, from string) (*DrillResult, error) {
	j, err := a.openFrom(from, false)
	if err != nil {
		return nil, err
	}
	defer j.close()
	started := time.Now()
	r, err := j.drill(ctx, id)
	if ctx.Err() == nil {
		j.updateState(func(st *state) { st.Drill.record(j.now(), time.Since(started), err) })
		j.find(alert.DrillFailed, "", human.Error(err))
		j.report(ctx)
	}
	return r, err
}

// oneTarget narrows the job to one place that has the backup, so that no other
// copy can cover for it. Chance gives every target its turn.
func (j *job) oneTarget(ctx context.Context, id catalog.ID) (*job, error) {
	places := j.places
	if len(places) > 1 {
		places = places[1:]
	}
	errs := []error{fmt.Errorf("%w of %q to drill", errNoBackups, j.cfg.Name)}
	for _, i := range rand.Perm(len(places)) {
		p := places[i]
		err := j.list(ctx, p)
		if listing, _ := p.seen(); len(listing.Entries) > 0 && (id == "" || len(listing.Find(id)) > 0) {
			return &job{Agent: j.Agent, places: []*place{p}}, nil
		}
		errs = append(errs, fmt.Errorf("%s: %w", p.Name, cmp.Or(err, errors.New("it does not have it"))))
	}
	return nil, errors.Join(errs...)
}

func (j *job) drill(ctx context.Context, id catalog.ID) (*DrillResult, error) {
	j, err := j.oneTarget(ctx, id)
	if err != nil {
		return nil, err
	}
	latest := id == ""
	if id, err = j.choose(ctx, id, time.Time{}); err != nil {
		return nil, err
	}
	m, err := j.manifest(ctx, id)
	if err != nil {
		return nil, err
	}
	if err := j.heavy.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer j.heavy.Release(1)
	r := &DrillResult{ID: id, From: j.places[0].Name}
	if err := checkSet(m.Manifest); err != nil {
		return nil, err
	}
	for _, part := range m.Parts() {
		var one DrillResult
		if err := j.rehearse(ctx, part, &one); err != nil {
			return nil, fmt.Errorf("the drill of %s from %s failed: %w", part.PlainName(), r.From, err)
		}
		r.Loaded, r.Server, r.Keys, r.Expired = one.Loaded, one.Server, r.Keys+one.Keys, r.Expired+one.Expired
		r.FetchSeconds, r.LoadSeconds = r.FetchSeconds+one.FetchSeconds, r.LoadSeconds+one.LoadSeconds
	}
	if latest {
		if r.Replayed, err = j.rehearseJournal(ctx, id); err != nil {
			return nil, fmt.Errorf("the drill of the journal from %s failed: %w", r.From, err)
		}
	}
	r.Warnings = j.warnings
	return r, nil
}

func (j *job) rehearse(ctx context.Context, m *catalog.Manifest, r *DrillResult) error {
	bench, err := j.newWorkbench(m, m.Plain.Size, j.workPath(), os.TempDir())
	deepOnly := errors.Is(err, throwaway.ErrNoBinary)
	var file *os.File
	if err == nil {
		defer bench.Close()
		bench.options.AOF = m.Kind == catalog.KindAOF
		if file, err = os.Create(bench.File(map[bool]string{true: throwaway.AOFName, false: throwaway.DumpName}[bench.options.AOF])); err == nil {
			defer file.Close()
		}
	}
	if err != nil && !deepOnly {
		return err
	}

	started := time.Now()
	u, err := j.unpack(ctx, m.ID, m.Shard, file, rdb.Options{Deep: true, Now: j.now()})
	if err == nil {
		err = verify.Loadable(u.content.Summary)
	}
	if err != nil {
		return err
	}
	r.FetchSeconds, r.Keys, r.Expired = time.Since(started).Seconds(), u.content.Keys, u.content.Expired
	if deepOnly {
		j.warn("only the deep check was done, and nothing was loaded: %v", throwaway.ErrNoBinary)
		return nil
	}

	started = time.Now()
	bench.options.Databases = max(bench.options.Databases, u.content.MaxDB+1)
	server, err := throwaway.Start(ctx, bench.Path(), bench.options)
	if err != nil {
		return fmt.Errorf("%w (the backup needs %s)", err, needs(u.content.Summary))
	}
	defer server.Stop()
	flavor, version := server.Info.Release()
	r.Loaded, r.Server, r.LoadSeconds = true, flavor+" "+version, time.Since(started).Seconds()
	r.Keys, _ = server.Info.Keys()
	if u.content.Safe.Changes() > 0 {
		// An AOF's count is the server's, from about that time.
		if m.Keys != nil && r.Keys < *m.Keys/2 {
			return fmt.Errorf("%d keys were loaded, and the server had about %d", r.Keys, *m.Keys)
		}
		return nil
	}
	return compareCounts(m, server.Info)
}

// rehearseJournal reads all that a restore would replay on a backup.
func (j *job) rehearseJournal(ctx context.Context, id catalog.ID) (writes int64, err error) {
	r := &restore{job: j}
	if r.result.ID, err = r.planReplay(ctx, id); err != nil || r.short != nil || r.replay == nil {
		return 0, cmp.Or(err, r.short)
	}
	dir, err := j.privateDir(0, j.workPath(), os.TempDir())
	if err != nil {
		return 0, err
	}
	defer dir.Close()
	err = r.replayInto(ctx, io.Discard, dir.File(""))
	return r.replay.Changes, err
}

func needs(s rdb.Summary) string {
	if len(s.Modules) > 0 {
		return fmt.Sprintf("%s, and the modules %v through --server-module", s.OldestServer(), s.Modules)
	}
	return "at least " + s.OldestServer()
}

// compareCounts can be exact, since the throwaway server expires nothing.
func compareCounts(m *catalog.Manifest, info conn.Info) error {
	for _, db := range m.Databases {
		if keys, expiring := info.KeysIn(db.Index); keys != db.Keys || expiring != db.Expiring {
			return fmt.Errorf("database %d loaded with %d keys, %d of them expiring; the manifest says %d and %d", db.Index, keys, expiring, db.Keys, db.Expiring)
		}
	}
	if keys, _ := info.Keys(); m.Keys != nil && keys != *m.Keys {
		return fmt.Errorf("%d keys were loaded, and the manifest says %d", keys, *m.Keys)
	}
	return nil
}
