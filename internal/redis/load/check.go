package load

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"redoubt/internal/redis/conn"
)

// prepare makes every check that can be made without writing.
func (j *job) prepare(ctx context.Context, to conn.Address) error {
	if err := j.target.discover(ctx, to); err != nil {
		return err
	}
	flavor, version := j.target.nodes[0].before.Release()
	j.result.Server = flavor + " " + version
	j.result.Cluster = j.target.isCluster()
	if err := j.surveyDumps(ctx); err != nil {
		return err
	}
	for _, n := range j.target.nodes {
		if err := j.checkNode(ctx, n); err != nil {
			return err
		}
	}
	if err := j.checkLibraries(ctx); err != nil {
		return err
	}
	if err := j.checkClashes(ctx, hashesPerPass); err != nil {
		return err
	}
	if len(j.survey.keyCounts) == 0 && j.result.Failed == 0 {
		j.result.warn("the backup has no key that is selected and has not expired")
	}
	if err := j.lookAtLiveKeys(ctx); err != nil {
		return err
	}
	return j.checkMemory()
}

func (j *job) checkNode(ctx context.Context, n *node) error {
	if n.hidesConfig() {
		j.result.warn("%s hides CONFIG GET, so its limits are taken to be the defaults, "+
			"and its persistence settings and free disk space are unknown", n.Address)
	}
	if n.clockAhead > time.Minute {
		j.result.warn("the clock of %s is more than a minute ahead of ours, so keys will expire early there", n.Address)
	}
	if err := j.checkDatabases(ctx, n); err != nil {
		return err
	}
	if n.share.keys == 0 {
		return nil
	}
	if err := n.checkWritable(ctx); err != nil {
		return err
	}
	if err := n.checkCanSave(ctx); err != nil {
		return err
	}
	return n.checkRoomForKeys()
}

// checkWritable sends a RESTORE without a payload. That command cannot write, but the server
// first applies every check that would stop a write.
func (n *node) checkWritable(ctx context.Context) error {
	err := n.Do(ctx, "RESTORE", n.share.firstKey, 0, "").Err()
	switch {
	case isDeniedKey(err):
		return fmt.Errorf("the Redis user may not write the key %.200q on %s; "+
			"add a pattern such as ~* to its ACL, or use --match", n.share.firstKey, n.Address)
	case err == nil, hasPrefix(err, "DUMP payload", "BUSYKEY"):
		return nil
	case isRedirect(err), hasPrefix(err, "TRYAGAIN"):
		return nil // The pipeline follows redirections.
	}
	return n.explainWrite("RESTORE", err)
}

// checkDatabases selects the lowest and the highest database that keys go to. That works
// even where CONFIG is hidden.
func (j *job) checkDatabases(ctx context.Context, n *node) error {
	sourceOf := map[int]int{}
	for space := range j.survey.keyCounts {
		sourceOf[j.destination(space.db)] = space.db
	}
	if len(sourceOf) == 0 {
		return nil
	}
	dbs := slices.Sorted(maps.Keys(sourceOf))
	for _, db := range []int{dbs[0], dbs[len(dbs)-1]} {
		if _, err := n.connect(ctx, db); err != nil {
			return j.explainSelect(err, sourceOf[db], db)
		}
	}
	return nil
}

// explainSelect adds what to do if the database toDB could not be selected because it does not exist.
func (j *job) explainSelect(err error, fromDB, toDB int) error {
	if !isRefusal(err) || conn.IsHidden(err) {
		return err
	}
	if j.target.isCluster() {
		return fmt.Errorf("the backup has keys in database %d, and the cluster has no database %d; "+
			"map it to database 0, or leave it out, with --db: %w", fromDB, toDB, err)
	}
	return fmt.Errorf("the backup has keys in database %d, and the server has no database %d; "+
		"raise its setting databases, or map or leave it out with --db: %w", fromDB, toDB, err)
}
