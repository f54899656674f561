package doctor

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"redoubt/internal/diagnosis"
	"redoubt/internal/disk"
	"redoubt/internal/human"
	"redoubt/internal/repo"
	"redoubt/internal/repo/workdir"
	"redoubt/retention"
)

// Places lists every place, and does to a small file there all that a backup would.
func Places(ctx context.Context, r *repo.Repo) diagnosis.List {
	checks := make([]diagnosis.List, len(r.Places()))
	r.Each(func(i int, p *repo.Place) { checks[i] = tryPlace(ctx, r, p) })
	return slices.Concat(checks...)
}

func tryPlace(ctx context.Context, r *repo.Repo, p *repo.Place) (checks diagnosis.List) {
	const fix = "docs/targets.md has the settings and the permissions that a target needs"
	if err := p.List(ctx); err != nil {
		checks.Fail(p.Name, "cannot list: "+err.Error(), fix)
		return checks
	}
	probe, err := r.Probe(ctx, p)
	if probe.AskedForLock && errors.Is(err, fs.ErrPermission) {
		checks.Fail(p.Name, "cannot write: "+err.Error(),
			"allow s3:PutObject and s3:PutObjectRetention; a policy must also allow doctor's lock of "+human.Duration(repo.ProbeLock))
		return checks
	}
	if err != nil {
		checks.Fail(p.Name, "cannot write: "+err.Error(), fix)
		return checks
	}
	if probe.LockErr != nil {
		checks.Fail(p.Name, "the store does not lock: "+probe.LockErr.Error(), fix)
	}
	if probe.ClassErr != nil {
		checks.Fail(p.Name, probe.ClassErr.Error(), "change storage-class, or remove it")
	}
	for _, text := range slices.Concat(probe.Warnings, p.Warnings()) {
		checks.Warn(p.Name, text, fix)
	}
	if probe.HashErr != nil {
		checks.Fail(p.Name, "cannot hash: "+probe.HashErr.Error(), fix)
	}
	if !probe.ReadBack {
		checks.Fail(p.Name, fmt.Sprint("cannot read back what was written: ", probe.ReadErr), fix)
	}
	if probe.ClockSkew > 2*time.Minute {
		checks.Warn(p.Name, "its clock is "+human.Duration(probe.ClockSkew)+" from ours", "run NTP on both")
	}
	if probe.DeleteErr != nil && p.Prune {
		checks.Fail(p.Name, "cannot delete: "+probe.DeleteErr.Error(), "allow deleting, or set `prune: false` for this target")
	}
	if checks.Failures() == 0 {
		checks.OK(p.Name, fmt.Sprintf("list, write, SHA-1 (%s) and read work", probe.Proof))
	}
	if probe.AskedForLock && probe.LockErr == nil && len(probe.Warnings) == 0 {
		checks.OK(p.Name, "Object Lock works")
	}
	return checks
}

// Disk projects the newest local backup's size over the retention. period is the time
// between two backups.
func Disk(work *workdir.Dir, local workdir.PlaceStatus, policy retention.Policy, period time.Duration) (checks diagnosis.List) {
	space, err := disk.SpaceAt(work.Store())
	if err != nil {
		return nil // Places has said why.
	}
	var copies int64
	for tier, window := range policy.Keep {
		copies += int64(window / max(tier.Period(), period, time.Second))
	}
	free := space.Free - work.Reserve(work.Store(), space)
	need := copies*local.StoredSize - local.Bytes

	const fix = "free some space, move the store, or keep fewer backups"
	text := fmt.Sprintf("the local store has %s of free space beyond its reserve", human.Size(free))
	switch {
	case free <= local.StoredSize:
		checks.Fail("disk", text, fix)
	case free < need:
		checks.Warn("disk", fmt.Sprintf("%s, and its retention will take about %s more", text, human.Size(need)), fix)
	default:
		checks.OK("disk", text)
	}
	return checks
}

// EarlierBackups checks that the passphrases open what is stored already.
func EarlierBackups(ctx context.Context, r *repo.Repo, keyring repo.Keyring) (checks diagnosis.List) {
	if err := r.CheckPassphrases(ctx, keyring, ""); err != nil {
		checks.Warn("encryption", err.Error(), "docs/configuration.md says how to rotate a passphrase")
	}
	return checks
}

// OffSite warns if every place is a directory on this machine.
func OffSite(r *repo.Repo) (checks diagnosis.List) {
	if !slices.ContainsFunc(r.Places(), func(p *repo.Place) bool { return p.Dir == "" }) {
		checks.Warn("off-site", "no target is known to be off-site, so one disaster can take the data and its backups",
			"add an s3:// or sftp:// target")
	}
	return checks
}
