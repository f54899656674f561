package agent

import (
	"context"
	"errors"
	"os"

	"redoubt/internal/job/restore"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo"
	"redoubt/internal/usage"
	"redoubt/internal/warning"
)

// This file turns a restore's options into its source, its request and its destination.

// openRestoreSource opens the places that a restore reads from. A loose file needs none.
func (a *Agent) openRestoreSource(o RestoreOptions) (*repo.Repo, restore.Request, error) {
	if a.isLooseFile(o.From) {
		choosesData := o.ID != "" || !o.At.IsZero() || o.BeforeFlush || o.Shard > 0
		if choosesData {
			return nil, restore.Request{}, usage.Errorf("--from %s is one file, so there is no ID, time or shard to choose", o.From)
		}
		return a.open(), restore.Request{File: o.From}, nil
	}
	r, err := a.openFrom(o.From, o.Deleted)
	return r, restore.Request{
		ID:          o.ID,
		At:          o.At,
		BeforeFlush: o.BeforeFlush,
		Shard:       o.Shard,
		Guards:      &restore.Guards{ShrinkLimit: a.cfg.ShrinkLimit, Following: a.cfg.Follow},
	}, err
}

// isLooseFile prefers a place to a file of the same name.
func (a *Agent) isLooseFile(from string) bool {
	if a.cfg.Place(from) != nil {
		return false
	}
	info, err := os.Stat(from)
	return err == nil && !info.IsDir()
}

func (a *Agent) restoreSource(r *repo.Repo) restore.Source {
	return restore.Source{Repo: r, Keyring: a.keyring(), Now: a.now}
}

func (a *Agent) openDestination(ctx context.Context, o RestoreOptions) (restore.Destination, warning.List, error) {
	if o.Into != "" {
		return a.openServer(ctx, o)
	}
	files := restore.FilesOptions{
		Dir:         o.Dir,
		Output:      o.Output,
		Names:       o.Names,
		AppendOnly:  o.AppendOnly,
		Owner:       o.Owner,
		Once:        o.Once,
		TTL:         o.TTL,
		Throwaway:   a.throwawayOptions(),
		IfEmpty:     o.IfEmpty,
		Force:       o.Force,
		CheckUnused: a.checkUnused,
		Now:         a.now,
	}
	if o.DryRun {
		return restore.NewDryRun(ctx, files)
	}
	return restore.NewFiles(ctx, files)
}

func (a *Agent) openServer(ctx context.Context, o RestoreOptions) (*restore.Server, warning.List, error) {
	address, warnings, err := a.cfg.Destination(o.Into)
	if err != nil {
		return nil, nil, err
	}
	options := restore.ServerOptions{Address: address, Load: o.Load, TTL: o.TTL, Work: a.work, Progress: a.env.Progress}
	options.Load.DryRun = o.DryRun
	options.Load.Timeout = a.cfg.SnapshotTimeout
	options.Load.Now = a.now
	server, err := restore.NewServer(ctx, options)
	return server, warnings, err
}

// checkUnused fails if dir is a running server's.
func (a *Agent) checkUnused(ctx context.Context, dir string) (warnings warning.List, _ error) {
	from, err := a.sourceOptions()
	if err != nil {
		return nil, err
	}
	err = source.CheckUnused(ctx, from, dir)
	// A server that merely has the default port may be anybody's.
	if errors.Is(err, source.ErrUnsure) && !a.cfg.Given("redis") {
		warnings.Addf("%s: %v", dir, err)
		return warnings, nil
	}
	return nil, err
}
