package main

import (
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// With an hour's patience, a command that waited the target out would never end in time.
const hourOfPatience = "REDOUBT_RETRY_FOR=1h"

func awaitExit(t *testing.T, p *rig.Process, code int, texts ...string) {
	t.Helper()
	rig.WaitFor(t, "the command to end", p.Exited)
	outcome{t: t, stdout: p.Output()}.says(texts...)
	equal(t, "exit code", p.ExitCode(), code)
}

func TestDeadTargetIsWaitedForOnlyWhenItIsNeeded(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	host := rig.StartSSH(t, rig.SSHShell)
	u.configure("targets:\n%s", sshTarget("far", host))
	onlyFar := string(u.backup("--time", "2h ago", "--store", u.path("other")).ID)
	spoilt := string(u.backup("--time", "3h ago").ID)
	for _, file := range filesOf(u.store, spoilt, ".rdb.gpg") {
		corrupt(t, file)
	}
	latest := string(u.backup().ID)
	host.Stop()
	u.setenv(hourOfPatience)
	start := func(args ...string) *rig.Process { return rig.Start(t, u.command(args...)) }

	patient := map[*rig.Process]string{
		start("restore", "--output", "by-id", onlyFar):                  onlyFar,
		start("restore", "--output", "by-time", "--at", "90m ago"):      onlyFar,
		start("restore", "--output", "spoilt", spoilt):                  spoilt,
		start("restore", "--dir", "pod", "--if-empty"):                  latest,
		start("restore", "--output", "new", "--store", u.path("empty")): latest,
	}
	list := start("list")
	restore := start("restore", "--output", "dump.rdb")
	awaitExit(t, list, 1, latest, "far could not be asked", "refused")
	awaitExit(t, restore, 0, "Restored "+latest, "there may be a newer backup")

	host.Restart()
	for p, id := range patient {
		awaitExit(t, p, 0, "Restored "+id)
		equal(t, "it gave up on the target", strings.Contains(p.Output(), "could not be asked"), false)
	}
}
