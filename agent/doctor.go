package agent

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"redoubt/internal/config"
	"redoubt/internal/diagnosis"
	"redoubt/internal/disk"
	"redoubt/internal/human"
	"redoubt/internal/redis/replica"
	"redoubt/internal/redis/source"
	"redoubt/internal/redis/throwaway"
	"redoubt/internal/usage"
	"redoubt/transport"
)

// DoctorResult is every check of a set-up.
type DoctorResult struct {
	OK     bool           `json:"ok"`
	Checks diagnosis.List `json:"checks"`
}

// Doctor tries the whole set-up. It asks the server for no save, and fails only
// on what would stop or lose a backup.
func (a *Agent) Doctor(ctx context.Context, testAlert bool) (*DoctorResult, error) {
	var checks diagnosis.List
	if phrase, err := a.cfg.WritePassphrase(); err == nil && phrase == nil {
		checks.Warn("encryption", "backups are not encrypted", "set passphrase-file; `redoubt init` makes one")
	} else {
		checks.Try("encryption", err, "the passphrase is usable", "give a file with one line of text, as `redoubt init` makes")
	}
	if from, err := a.sourceOptions(); err != nil {
		checks.Fail("redis", err.Error(), "correct that setting")
	} else {
		if a.cfg.Cluster {
			checks = append(checks, diagnoseCluster(ctx, from)...)
		} else {
			checks = append(checks, diagnoseServer(ctx, from, a.cfg.Follow)...)
		}
	}

	j := a.open()
	defer j.close()
	perPlace := make([]diagnosis.List, len(j.places))
	j.each(func(i int, p *place) { perPlace[i] = j.tryPlace(ctx, p) })
	checks = slices.Concat(checks, slices.Concat(perPlace...), j.checkStore(ctx), a.checkAlarms(ctx, testAlert))
	if err := j.checkPassphrases(ctx, ""); err != nil {
		checks.Warn("encryption", err.Error(), "docs/configuration.md says how to rotate a passphrase")
	}
	if !slices.ContainsFunc(a.cfg.Targets, func(p config.Place) bool { return p.Dir() == "" }) {
		checks.Warn("off-site", "no target is known to be off-site, so one disaster can take the data and its backups", "add an s3:// or sftp:// target")
	}
	if _, err := throwaway.Find(a.cfg.ServerBinary, ""); err != nil {
		checks.Warn("drills", "they can only run the deep check", err.Error())
	}
	if n := checks.Failures(); n > 0 {
		return &DoctorResult{Checks: checks}, fmt.Errorf("%d of the checks failed", n)
	}
	return &DoctorResult{OK: true, Checks: checks}, nil
}

// tryPlace does to a small file all that a backup would.
func (j *job) tryPlace(ctx context.Context, p *place) (checks diagnosis.List) {
	const advice = "docs/targets.md has the settings and the permissions that a target needs"
	key, probe := j.cfg.Name+"/doctor-probe", []byte("Written by `redoubt doctor`. It is safe to delete.\n")
	digest, _ := transport.Sum(bytes.NewReader(probe))
	if err := j.list(ctx, p); err != nil {
		checks.Fail(p.Name, "cannot list: "+err.Error(), advice)
		return checks
	}
	proof, err := p.store.Put(ctx, key, bytes.NewReader(probe), digest)
	if err != nil {
		checks.Fail(p.Name, "cannot write: "+err.Error(), advice)
		return checks
	}
	written := j.now()
	if !p.IsS3() { // to see whether the host can hash
		if proof, err = p.store.Check(ctx, key, digest); err != nil {
			checks.Fail(p.Name, "cannot hash: "+err.Error(), advice)
		}
	}
	if got, err := p.read(ctx, key); err != nil || !bytes.Equal(got, probe) {
		checks.Fail(p.Name, fmt.Sprint("cannot read back what was written: ", err), advice)
	}
	objects, _ := p.store.List(ctx, j.cfg.Name)
	for _, o := range objects {
		if skew := o.ModTime.Sub(written).Abs(); o.Key == key && !o.ModTime.IsZero() && skew > 2*time.Minute {
			checks.Warn(p.Name, "its clock is "+human.Duration(skew)+" from ours", "run NTP on both")
		}
	}
	if err := p.store.Delete(ctx, key); err != nil && p.Prune {
		checks.Fail(p.Name, "cannot delete: "+err.Error(), "allow deleting, or set `prune: false` for this target")
	}
	if checks.Failures() == 0 {
		checks.OK(p.Name, fmt.Sprintf("list, write, SHA-1 (%s) and read work", proof))
	}
	return checks
}

// checkStore projects the newest backup's size over the retention.
func (j *job) checkStore(ctx context.Context) (checks diagnosis.List) {
	space, err := disk.SpaceAt(j.cfg.Store)
	if err != nil {
		return nil // tryPlace has said why
	}
	status := j.placeStatus(ctx, j.local(), 0)
	var copies int64
	for tier, window := range j.cfg.Local.Policy.Keep {
		copies += int64(window / max(tier.Period(), j.cfg.Schedule.Period(j.now()), time.Second))
	}
	free, need := space.Free-j.reserve(j.cfg.Store, space), copies*status.StoredSize-status.Bytes
	text := fmt.Sprintf("the local store has %s of free space beyond its reserve", human.Size(free))
	const fix = "free some space, move the store, or keep fewer backups"
	switch {
	case free <= status.StoredSize:
		checks.Fail("disk", text, fix)
	case free < need:
		checks.Warn("disk", fmt.Sprintf("%s, and its retention will take about %s more", text, human.Size(need)), fix)
	default:
		checks.OK("disk", text)
	}
	return checks
}

func (a *Agent) checkAlarms(ctx context.Context, testAlert bool) (checks diagnosis.List) {
	const fix = "docs/alerts.md has each receiver's settings"
	for _, settings := range a.cfg.Alerts {
		if r, err := settings.Receiver(); err != nil {
			checks.Fail("alerts", r.String()+": "+err.Error(), fix)
		}
	}
	switch n := a.notifier(); {
	case len(a.cfg.Alerts) == 0 && testAlert:
		checks.Fail("alerts", "there is no receiver to test", fix)
	case len(a.cfg.Alerts) == 0:
		checks.Warn("alerts", "there is no receiver, so nobody hears of a failure", fix)
	case testAlert:
		for i, err := range n.Test(ctx) {
			checks.Try("alerts", err, n.Receivers[i].String()+" took a test alert", fix)
		}
	default:
		checks.OK("alerts", fmt.Sprintf("%d receivers are set; --test-alert tries them", len(n.Receivers)))
	}
	if url, err := a.cfg.Heartbeat(); usage.Is(err) {
		checks.Fail("heartbeat", err.Error(), fix)
	} else if url == "" {
		checks.Warn("heartbeat", "a dead agent cannot raise an alert", "set heartbeat, or run `redoubt status` from another machine")
	}
	return checks
}

func diagnoseServer(ctx context.Context, from source.Options, follow bool) diagnosis.List {
	checks := source.Diagnose(ctx, from)
	if !from.Offline && from.Address.Sentinel == nil && checks.Failures() == 0 {
		if _, err := readLayout(ctx, from.Address); err == nil {
			checks.Warn("cluster", "this server is one node of a cluster, so a backup holds one shard", "set cluster, unless each shard has an agent of its own")
		}
	}
	if follow {
		checks = append(checks, replica.Diagnose(ctx, from)...)
	}
	return checks
}

// diagnoseCluster tries every primary, and shows only what is wrong with each.
func diagnoseCluster(ctx context.Context, from source.Options) (checks diagnosis.List) {
	layout, _, err := settledLayout(ctx, from.Address)
	if !checks.Try("cluster", err, "every slot has an owner, and none is moving", "docs/clusters.md has the ACL; `redis-cli --cluster check` looks further") {
		return checks
	}
	for _, shard := range layout.Shards {
		for _, check := range source.Diagnose(ctx, shardOptions(from, shard)) {
			if check.Topic += " of " + shard.Address.String(); check.Status != diagnosis.OK {
				checks = append(checks, check)
			}
		}
	}
	return checks
}
