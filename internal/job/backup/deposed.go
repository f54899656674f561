package backup

import (
	"context"
	"fmt"
	"time"

	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/repo"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/repo/history"
)

// This file keeps an old primary, which has not heard of a failover, from passing for the current one.

const (
	// askFor bounds each question, so that a dead target or a busy server delays a backup only a little.
	askFor = 5 * time.Second
	// maxLookBack is how many of the newest backups are searched for a successor's.
	maxLookBack = 20
)

// checkStanding fails if the snapshot's server has a successor. Otherwise it marks a primary that
// has lost its whole group. last is this agent's newest backup, or nil.
func (o CaptureOptions) checkStanding(ctx context.Context, snap *source.Snapshot, last *catalog.Manifest) error {
	wantsPrimary := o.Source.OnlyPrimary || o.Source.Address.Sentinel != nil
	if !wantsPrimary || o.Source.Offline || !o.Time.IsZero() {
		return nil
	}
	origin := snap.Server.Origin
	// A primary that stops while it is cut off leaves a dump that is no more current.
	if snap.ServerDown && history.IsCutOffPrimary(last) {
		snap.Server.CutOff = true
		snap.Server.Role = last.Server.Role
	}
	if origin == nil {
		return nil
	}
	earlier := earlierOrigin(origin, last)
	replicas := origin.Replicas
	// A failover takes a replica away, so a primary that has them all needs no look at the targets.
	hasAllReplicas := earlier.Replicas > 0 && replicas >= earlier.Replicas && !snap.ServerDown
	if !hasAllReplicas {
		if err := o.checkNoSuccessor(ctx, origin); err != nil {
			return err
		}
	}

	// A cluster has no Sentinels, and its primaries stop taking writes when they are cut off.
	watched := o.Source.OnlyPrimary && !snap.Server.Cluster && !snap.ServerDown
	sentinels := 0
	if watched {
		sentinels = countSentinels(ctx, o.Source.Address)
		hadGroup := earlier.Replicas+earlier.Sentinels > 0
		snap.Server.CutOff = snap.Server.CutOff || hadGroup && replicas+sentinels == 0
	}
	origin.Replicas = max(replicas, earlier.Replicas)
	origin.Sentinels = max(sentinels, earlier.Sentinels)
	return nil
}

// earlierOrigin is what the last backup recorded of this primary. It is empty if that backup is of
// another server, or if this one has been a replica since.
func earlierOrigin(now *catalog.Origin, last *catalog.Manifest) catalog.Origin {
	if last == nil || last.Server.Origin == nil || last.Server.Origin.Address != now.Address {
		return catalog.Origin{}
	}
	earlier := *last.Server.Origin
	promotedSince := now.ReplID != earlier.ReplID && now.PreviousReplID != "" && now.PreviousReplID != earlier.ReplID
	if promotedSince {
		return catalog.Origin{}
	}
	return earlier
}

func countSentinels(ctx context.Context, address conn.Address) int {
	ctx, cancel := context.WithTimeout(ctx, askFor)
	defer cancel()
	server := conn.Connect(address)
	defer server.Close()
	return server.SentinelsInTouch(ctx)
}

// checkNoSuccessor looks at the backups that are newer than the server's own last good one. A place
// that does not answer in time proves nothing.
func (o CaptureOptions) checkNoSuccessor(ctx context.Context, origin *catalog.Origin) error {
	if o.OpenPlaces == nil {
		return nil
	}
	r := o.OpenPlaces()
	defer r.Close()
	listQuickly(ctx, r)
	ctx, cancel := context.WithTimeout(ctx, askFor)
	defer cancel()
	ids := r.IDs()
	for _, id := range ids[:min(len(ids), maxLookBack)] {
		stored, err := r.Manifest(ctx, id)
		if err != nil || stored.Server.Origin == nil {
			continue
		}
		other := stored.Server.Origin
		if other.ReplID == origin.ReplID && !history.IsCutOffPrimary(stored.Manifest) {
			return nil
		}
		if other.Succeeds(origin) {
			return fmt.Errorf("not backed up: the server at %s has been replaced in a failover; backup %s is of its successor at %s. "+
				"Check its link to the Sentinels. If it is the right server, back it up once by its own address with --role any",
				origin.Address, id, other.Address)
		}
	}
	return nil
}

func listQuickly(ctx context.Context, r *repo.Repo) {
	ctx, cancel := context.WithTimeout(ctx, askFor)
	defer cancel()
	_ = r.List(ctx) // Shipping reports a place that fails.
}
