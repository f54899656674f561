package main

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/rig"
)

// killer runs commands, and kills each at a random moment within its usual duration.
type killer struct {
	*operator
	random *rand.Rand
	// usual is how long each command took when it last ran to its end.
	usual map[string]time.Duration
	kills int
}

// run reports whether the command got to its end.
func (k *killer) run(args ...string) (finished bool) {
	k.Helper()
	cmd := k.command(args...)
	started := time.Now()
	rig.Must(k, cmd.Start())
	if usual, ok := k.usual[args[0]]; ok {
		delay := time.Duration(k.random.Int64N(int64(usual)))
		timer := time.AfterFunc(delay, func() { _ = cmd.Process.Kill() })
		defer timer.Stop()
	}
	err := cmd.Wait()
	if cmd.ProcessState.Exited() {
		rig.Must(k, err)
		k.usual[args[0]] = time.Since(started)
		return true
	}
	k.kills++
	return false
}

// damageAndRepair damages the copy of the newest backup on the target far, and repairs it.
func (k *killer) damageAndRepair() {
	files, _ := filepath.Glob(filepath.Join(k.store, "redis/hourly/*.json"))
	localCopy := strings.TrimSuffix(files[len(files)-1], ".json") + ".rdb.gpg"
	farCopy := strings.Replace(localCopy, k.store, k.path("far"), 1)
	if len(leftovers(k.T, k.path("far"))) > 0 || !exists(farCopy) {
		return
	}
	corrupt(k.T, farCopy)
	if !k.run("verify", "--repair") {
		k.ok("verify", "--repair")
	}
}

// restoreAndCheck restores over earlier data, and checks that what is left has all keys.
func (k *killer) restoreAndCheck(keys int64) {
	checkKeys := func(dump string) {
		k.Helper()
		equal(k.T, "keys in "+dump, *decode[agent.CheckResult](k.ok("check", "--json", dump)).Keys, keys)
	}
	finished := k.run("restore", "--dir", "data", "--force")
	if finished || exists(k.path("data/dump.rdb")) {
		// The dump is the old file or the new file, and never a part of either.
		checkKeys("data/dump.rdb")
	}
	k.ok("restore", "--dir", "data", "--if-empty")
	checkKeys("data/appendonlydir")
	aside, _ := filepath.Glob(k.path("data/before-restore-*"))
	for _, dir := range aside {
		rig.Must(k, os.RemoveAll(dir))
	}
}

// checkPlace checks that a place has enough backups, and that each has its data. A backup
// is restored the first time that it is seen, and its manifest is then noted in restored.
func (k *killer) checkPlace(name, dir string, restored map[string]bool) {
	files, _ := filepath.Glob(filepath.Join(dir, "redis/hourly/*.json"))
	equal(k.T, name+" has keep-min backups", len(files) >= 3, true)
	for _, file := range files {
		if restored[file] {
			equal(k.T, "the data of "+file, exists(strings.TrimSuffix(file, ".json")+".rdb.gpg"), true)
			continue
		}
		k.ok("restore", string(idOfManifest(file)), "--from", name, "--dry-run", "--output", "unused")
		restored[file] = true
	}
}

// leftovers lists the files below dir that belong to no backup.
func leftovers(t testing.TB, dir string) (paths []string) {
	rig.Must(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err != nil || e.IsDir() {
			return err
		}
		stem, _, _ := strings.Cut(e.Name(), ".")
		if _, err := os.Stat(filepath.Join(filepath.Dir(path), stem+".json")); err != nil {
			paths = append(paths, path)
		}
		return nil
	}))
	return paths
}

func TestKilledAtAnyMoment(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--hz", "100")
	r.Run("DEBUG", "POPULATE", "20000")
	host := rig.StartSSH(t, rig.SSHSFTPOnly)
	u.configure("keep-min: 3\nkeep-hourly: 0\nkeep-daily: 0\ntargets:\n  - {name: far, url: 'file://%s'}\n%s",
		u.path("far"), sshTarget("ssh", host))
	k := &killer{operator: u, random: rand.New(rand.NewPCG(9, 9)), usual: map[string]time.Duration{}}
	places := map[string]string{"local": u.store, "far": u.path("far"), "ssh": host.Dir}
	for range 3 {
		k.run("backup")
		clear(k.usual)
	}
	want := r.Fingerprint()

	restored := map[string]bool{}
	for k.kills < rig.Rounds(12, 1000) {
		switch k.random.IntN(5) {
		case 0, 1:
			k.run("backup")
		case 2:
			u.backup("--no-prune")
			k.run("prune")
		case 3:
			k.damageAndRepair()
		case 4:
			k.restoreAndCheck(20120)
		}
		for name, dir := range places {
			k.checkPlace(name, dir, restored)
		}
	}

	// The next run cleans everything up. A recent leftover on a target may be another
	// agent's upload and would be kept, so the leftovers are made to look old.
	for _, dir := range []string{u.path("far"), host.Dir} {
		for _, path := range leftovers(t, dir) {
			rig.Must(t, os.Chtimes(path, time.Time{}, time.Now().Add(-25*time.Hour)))
		}
	}
	u.backup()
	u.ok("verify")
	for name, dir := range places {
		equal(t, "leftovers in "+name, fmt.Sprint(leftovers(t, filepath.Join(dir, "redis"))), "[]")
		equal(t, "digest from "+name, u.restored("--from", name), want)
	}
}

func TestKilledWhileMerging(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--repl-backlog-size", "64mb")
	random := rand.New(rand.NewPCG(3, 4))
	args := []string{"--ship-every", "1ms", "--no-encrypt"}
	for range rig.Rounds(2, 100) {
		d := u.startFollowing(args...)
		u.writeAndAwaitJournal(r, u.path("far"))
		// Write until a merge is due, under way or just done.
		before := len(segmentsIn(u.store))
		for {
			randomWrite(r, random)
			u.writeAndAwaitJournal(r, u.store)
			spans := segmentsIn(u.store)
			if len(spans) < before {
				break // A merge has just ended.
			}
			if len(spans) > 16 && random.IntN(8) == 0 {
				break // A merge is due.
			}
			// During a merge, the merged file exists and its parts are not removed yet.
			if slices.ContainsFunc(spans[1:], spans[0].Contains) {
				break
			}
			before = len(spans)
		}
		d.Kill()
		equal(t, "digest", u.restored("--no-encrypt"), r.Fingerprint())
	}
	d := u.startFollowing(args...)
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)
	equal(t, "digest", u.restored("--no-encrypt", "--from", u.path("far")), r.Fingerprint())
	u.ok("verify", "--target", "file://"+u.path("far"))
}

func TestRedisRestartsInMidSnapshot(t *testing.T) {
	for _, source := range []string{"bgsave", "sync"} {
		t.Run(source, func(t *testing.T) {
			u := newOperator(t)
			r := u.redis()
			u.backup()
			r.Run("CONFIG", "SET", "rdb-key-save-delay", "1000000")
			backup := rig.Start(t, u.command("backup", "--source", source))
			rig.WaitFor(t, "the fork", func() bool { return r.Field("rdb_bgsave_in_progress") == "1" })
			r.Kill()
			r.Restart()
			equal(t, "exit code", backup.ExitCode(), 1)
			equal(t, "backups", len(u.list()), 1)
			u.backup("--source", source)
		})
	}
}

func TestFrozenServerFailsTheBackup(t *testing.T) {
	u := newOperator(t)
	u.redis().Signal(syscall.SIGSTOP)
	for _, role := range []string{"any", "primary"} {
		backup := rig.Start(t, u.command("backup", "--role", role, "--snapshot-timeout", "1s"))
		equal(t, "exit code with role "+role, backup.ExitCode(), 1)
	}
}

func TestTwoAgentsOnOneTarget(t *testing.T) {
	u := newOperator(t)
	want := u.redis().Fingerprint()
	u.configure("target: file://%s\nkeep-min: 2\nkeep-hourly: 0\nkeep-daily: 1d\nsource: sync", u.path("far"))
	for range rig.Rounds(4, 100) {
		one := rig.Start(t, u.command("backup", "--store", "one"))
		two := rig.Start(t, u.command("backup", "--store", "two"))
		equal(t, "exit codes", fmt.Sprint(one.ExitCode(), two.ExitCode()), "0 0")
		equal(t, "keep-min holds", backupsIn(u.path("far")) >= 2, true)
		u.ok("verify")
	}
	equal(t, "digest", u.restored(), want)
}

func TestTransferThatIsCutOrStalls(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	r.Run("DEBUG", "POPULATE", "30000")
	host := rig.StartSSH(t, rig.SSHSFTPOnly)
	proxy := rig.StartProxy(t, host.Addr)
	u.configure("compression: none\ntargets: [{name: ssh, url: %q, ssh-key: %q, host-key: %q}, 'file://%s']",
		host.URLVia(proxy.Addr), host.KeyFile, host.Fingerprint, u.path("far"))
	proxy.CutAfter(200_000)
	u.backup("--retry-for", "1m")
	proxy.CutAfter(200_000)
	equal(t, "digest", u.restored("--from", "ssh", "--retry-for", "1m"), r.Fingerprint())

	proxy.StallAfter(200_000)
	u.exits(3, "backup", "--stall-timeout", "3s")
	equal(t, "backups on the other target", backupsIn(u.path("far")), 2)
	proxy.Resume()
	u.backup()
	equal(t, "backups on the host", backupsIn(host.Dir), 3)
}

// No manifest can make a restore write outside its directory, or write without end.
func TestHostileManifest(t *testing.T) {
	rig.Slow(t)
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("REDOUBT_KEEP_DAILY=off")
	u.backup()
	file := only(t, u.store, "redis/hourly/*.json")
	good := string(rig.ReadFile(t, file))
	edit := func(old, replacement string) {
		rig.WriteFile(t, file, []byte(strings.Replace(good, old, replacement, 1)))
	}

	edit(`"flavor"`, `"dbfilename": "../escaped", "appenddirname": "..", "appendfilename": "a\u001b[2J", "flavor"`)
	u.ok("restore", "--dir", "inner/data").hides("\x1b")
	equal(t, "files", fmt.Sprint(len(tree(t, u.path("inner"))), exists(u.path("inner/data/dump.rdb"))), "3 true")

	edit(`"size": 21461`, `"size": 100`)
	u.exits(1, "restore", "--output", "x").says("larger than its manifest says")
	edit(`"size": 21461`, `"size": 9000000000000000000`)
	u.exits(1, "restore", "--output", "x").says("free space")
	edit(`"format": 1`, `"format": 1, "x": "`+strings.Repeat("x", catalog.MaxManifestSize)+`"`)
	u.exits(1, "restore", "--output", "x").says("larger than any")
	edit(`"format": 1`, `"format": 1, "x": `+strings.Repeat("[", 100_000))
	u.exits(1, "restore", "--output", "x").says("damaged")
}
