package restore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/load"
	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/internal/warning"
)

// ServerOptions says what goes into a running server.
type ServerOptions struct {
	Address conn.Address
	// Load needs its DryRun, Timeout and Now.
	Load     load.Options
	TTL      rdb.TTLMode
	Work     *workdir.Dir
	Progress repo.Progress
}

// Server is a running server or cluster. All of the backup is unpacked and authenticated,
// in a private directory, before the first write.
type Server struct {
	options ServerOptions
	dir     *workdir.Private
}

// NewServer tries the address, so that a wrong one or a wrong password shows before the download.
func NewServer(ctx context.Context, o ServerOptions) (*Server, error) {
	if _, err := o.findPrimary(ctx); err != nil {
		return nil, err
	}
	return &Server{options: o}, nil
}

// Prepare implements Destination. It asks for no change of expiries, which is made on the
// way into the server.
func (s *Server) Prepare(_ context.Context, plan Plan) (_ Staging, _ warning.List, err error) {
	var size int64
	if plan.Backup != nil {
		size = plan.Backup.Plain.Size
	}
	s.dir, err = s.options.Work.NewPrivate(size)
	if err != nil {
		return Staging{}, nil, err
	}
	return Staging{Dir: s.dir.Path(), Form: Form{Dump: NeedDump}}, nil, nil
}

// Deliver implements Destination.
func (s *Server) Deliver(ctx context.Context, all []Data) (_ Delivery, warnings warning.List, _ error) {
	dumps, size, err := s.dumpsOf(all)
	if err != nil {
		return Delivery{}, nil, err
	}
	bar := s.options.Progress("restore", size)
	defer bar.Close()
	options := s.options.Load
	options.Progress = bar

	primary, err := s.options.findPrimary(ctx)
	if err != nil {
		return Delivery{}, nil, err
	}
	loaded, err := load.Into(ctx, primary, dumps, options)
	if loaded == nil {
		return Delivery{}, nil, err
	}
	if err == nil && selectedNothing(options, loaded) {
		return Delivery{}, nil, errors.New("nothing was restored, since no key in the backup fits --match, --exclude and --db")
	}
	if err == nil && !options.DryRun {
		warnings = s.options.awaitReplicas(ctx, primary, loaded.Cluster)
		err = s.options.checkStillPrimary(ctx, primary)
	}
	warnings.Add(loaded.Warnings)
	restored := err == nil && !options.DryRun
	return Delivery{Restored: restored, Keys: &loaded.Restored, Expired: loaded.Expired, Into: loaded}, warnings, err
}

// Close implements Destination.
func (s *Server) Close() {
	if s.dir != nil {
		_ = s.dir.Close() // If that fails, the next private directory removes this one.
	}
}

func (s *Server) dumpsOf(all []Data) (dumps []load.Dump, size int64, _ error) {
	for _, data := range all {
		ttl, err := expiryChange(data, s.options.TTL, s.options.Load.Now())
		if err != nil {
			return nil, 0, err
		}
		dump := load.Dump{Path: data.Path, Summary: data.Content.Summary, TTL: ttl, Scratch: s.dir.Path()}
		// In a set, a key of another slot is a stray copy. A lone node is not held to its
		// slots, since its journal may have brought it new ones.
		if data.Manifest.Shard > 0 {
			dump.Slots = data.Manifest.Slots
		}
		dumps = append(dumps, dump)
		size += data.Content.Total
	}
	return dumps, size, nil
}

func selectedNothing(o load.Options, loaded *load.Result) bool {
	filtered := len(o.Match)+len(o.Exclude)+len(o.DBs) > 0
	selected := loaded.Restored + loaded.Existing + loaded.Expired + int64(loaded.Functions)
	return filtered && selected == 0
}

// withTimeout limits one wait for a server that is busy or loading.
func (o ServerOptions) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if o.Load.Timeout <= 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, o.Load.Timeout, fmt.Errorf("gave up after %v (snapshot-timeout)", o.Load.Timeout))
}

// findPrimary returns the address itself, or that of its Sentinels' primary. It waits while that server is busy.
func (o ServerOptions) findPrimary(ctx context.Context) (conn.Address, error) {
	ctx, cancel := o.withTimeout(ctx)
	defer cancel()
	server, err := conn.DialSettled(ctx, o.Address)
	if err != nil {
		return o.Address, err
	}
	defer server.Close()
	_, err = server.Ask(ctx, "INFO")
	return server.Address, err
}

// awaitReplicas waits until the restored keys have reached the replicas.
func (o ServerOptions) awaitReplicas(ctx context.Context, primary conn.Address, isCluster bool) (warnings warning.List) {
	nodes := []conn.Address{primary}
	var err error
	if isCluster {
		reading, cancel := o.withTimeout(ctx)
		defer cancel()
		var layout *cluster.Map
		layout, err = cluster.ReadAt(reading, primary)
		if err == nil {
			nodes = layout.Addresses()
		}
	}
	if err != nil {
		warnings.Addf("a failover now could lose restored keys: %v", err)
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for _, node := range nodes {
		server := conn.Connect(node)
		err := load.WhileBusy(ctx, o.Load.Timeout, func() error { return server.AwaitReplicas(ctx) })
		if err != nil {
			warnings.Addf("a failover now could lose restored keys: %v", err)
		}
		_ = server.Close() // The server was only asked.
	}
	return warnings
}

// checkStillPrimary fails if another node has been promoted during the restore. The old
// primary goes on taking writes for a while, and then loses them.
func (o ServerOptions) checkStillPrimary(ctx context.Context, written conn.Address) error {
	current, err := o.findPrimary(ctx)
	if err == nil && current.Addr != written.Addr {
		err = fmt.Errorf("%s has taken over from %s", current, written)
	}
	if err != nil {
		return fmt.Errorf("the restored keys may be lost in a failover, so run the restore again: %w", err)
	}
	return nil
}
