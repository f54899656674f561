package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"redoubt/internal/rig"
)

// withFault runs the program while strace makes some system calls fail, as a share would. With
// paths, only the calls on those fail. It makes sure that the program met the fault.
func (u *operator) withFault(calls, errno string, paths []string, code int, args ...string) outcome {
	u.Helper()
	trace := filepath.Join(u.TempDir(), "trace")
	cmd := u.command(args...)
	cmd.Path = rig.Need(u, "strace")
	strace := []string{"strace", "-f", "--seccomp-bpf", "-o", trace, "-e", "trace=" + calls, "-e", "inject=" + calls + ":error=" + errno}
	for _, path := range paths {
		strace = append(strace, "-P", path)
	}
	cmd.Args = slices.Concat(strace, cmd.Args)
	result := u.finish(code, cmd)
	outcome{t: u.T, stdout: string(rig.ReadFile(u, trace))}.says("INJECTED")
	return result
}

func TestShareThatCannotSyncADirectory(t *testing.T) {
	u := newOperator(t)
	want := u.redis().Fingerprint()
	data := u.path("data")
	dirs := []string{u.home, u.store, u.path("store/.redoubt"), u.path("store/.redoubt/redis"), u.path("store/redis/daily"), data}
	u.withFault("fsync", "EINVAL", dirs, 0, "backup")
	u.withFault("fsync", "EINVAL", dirs, 0, "restore", "--dir", data)
	u.withFault("fsync", "EOPNOTSUPP", dirs, 0, "restore", "--dir", data, "--force")
	equal(t, "digest", rig.StartRedis(t, data).Fingerprint(), want)

	// A disk that fails is no such share.
	u.withFault("fsync", "EIO", dirs, 1, "restore", "--output", "lost.rdb").says("input/output error")
}

// fixedModes are the calls that a share with fixed modes and owners, and no hard links, refuses.
const fixedModes = "?chmod,fchmod,fchmodat,?fchmodat2,?lchown,fchown,fchownat,?link,linkat"

func TestShareWithFixedModes(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--appendonly", "yes")
	want := r.Fingerprint()
	if os.Geteuid() == 0 {
		rig.Must(t, os.Chown(u.home, 4321, 4321))
	}
	u.withFault(fixedModes, "EPERM", nil, 0, "backup")
	data := u.path("data")
	u.withFault(fixedModes, "EPERM", nil, 0, "restore", "--dir", data).hides("more open")
	u.withFault(fixedModes, "EPERM", nil, 0, "restore", "--dir", data, "--force")
	equal(t, "digest", rig.StartRedis(t, data).Fingerprint(), want)

	r.Stop()
	incr := only(t, r.Dir, "append*", "*.incr.aof")
	rig.WriteFile(t, incr, append(rig.ReadFile(t, incr), "*1\r\n"...))
	u.withFault(fixedModes, "EPERM", nil, 0, "check", "--fix", filepath.Dir(incr)).says("fixed")
	r.Restart()
	equal(t, "digest", r.Fingerprint(), want)
}
