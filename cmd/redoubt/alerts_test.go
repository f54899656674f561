package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/agent"
	"redoubt/internal/rig"
)

func TestAlertsHoldBetweenCronRuns(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	alerts := u.alerts()
	heartbeat := rig.StartInbox(t)
	u.setenv("REDOUBT_HEARTBEAT="+heartbeat.URL+"/key", "REDOUBT_ALERT_COMMAND=exit 127\n"+`echo "$REDOUBT_EVENT_STATE" >>events`)
	r.Stop()
	u.exits(1, "backup")
	u.exits(1, "backup")
	r.Restart()
	u.ok("backup")
	u.ok("backup")
	equal(t, "alerts", alerts(), "firing backup-failed, resolved backup-failed")
	equal(t, "the command's events", string(rig.ReadFile(t, u.path("events"))), "firing\nresolved\n")
	var pings []string
	for _, letter := range heartbeat.Letters() {
		pings = append(pings, letter.Path)
	}
	equal(t, "pings", strings.Join(pings, " "), "/key/start /key/fail /key/start /key/fail /key/start /key /key/start /key")
}

func TestStatusFromAnotherMachine(t *testing.T) {
	u := newOperator(t)
	u.redis()
	target := "REDOUBT_TARGET=file://" + u.path("far")
	u.setenv(target)
	u.backup("--time", "3h ago")

	watchdog := machine(t)
	watchdog.setenv(target, "REDOUBT_PASSPHRASE_FILE=")
	alerts := watchdog.alerts()
	watchdog.ok("status", "--max-age", "4h")
	watchdog.ok("verify")
	watchdog.exits(1, "status").says("STALE", "3h old")
	u.backup()
	watchdog.ok("status")
	equal(t, "alerts", strings.ReplaceAll(alerts(), " file://"+u.path("far"), ""), "firing stale, resolved stale")
}

func TestCutOffReplicaIsNeverFresh(t *testing.T) {
	u := newOperator(t)
	primary := u.redis()
	replica := rig.StartRedis(t, t.TempDir(), "--replicaof", "127.0.0.1", fmt.Sprint(primary.Port))
	u.setenv("REDOUBT_REDIS=" + replica.Addr)
	alerts := u.alerts()
	rig.WaitFor(t, "the replica to sync", func() bool { return replica.Field("master_link_status") == "up" })
	u.backup()
	u.ok("status")

	primary.Kill()
	rig.WaitFor(t, "the link to fail", func() bool { return replica.Field("master_link_status") == "down" })
	u.ok("backup").says("lost its primary")
	equal(t, "alerts", alerts(), "firing stale")
	u.exits(1, "status")
	u.exits(1, "doctor").says("lost its primary")

	empty := rig.StartRedis(t, t.TempDir(), "--replicaof", "127.0.0.1", "1")
	u.exits(1, "backup", "--redis", empty.Addr).says("empty replica")
}

func TestDrill(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--databases", "400")
	r.Run("MOVE", "hash:1", "300")
	r.Run("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	r.Run("SET", "brief", "x", "PX", "1")
	u.setenv("REDOUBT_TARGET=file://"+u.path("far"), "REDOUBT_SERVER_BINARY="+rig.RedisBinary(t))
	u.backup()
	alerts := u.alerts()
	d := decode[agent.DrillResult](u.ok("drill", "--json"))
	equal(t, "result", fmt.Sprint(d.Loaded, d.Keys, d.Expired, d.From), "true 121 1file://"+u.path("far"))

	// The drill must fail on the target's damaged copy, although the local copy is good.
	for _, tier := range []string{"hourly", "daily"} {
		corrupt(t, only(t, u.path("far"), "redis", tier, "*.gpg"))
	}
	u.exits(1, "drill")
	u.ok("verify", "--repair")
	u.setenv("PATH=", "REDOUBT_SERVER_BINARY=")
	u.ok("drill").says("That is all that was done")
	equal(t, "alerts", strings.ReplaceAll(alerts(), " file://"+u.path("far"), ""),
		"firing drill-failed, firing damaged, resolved damaged, resolved drill-failed")
	left, _ := filepath.Glob(filepath.Join(u.store, ".redoubt/redis/redoubt-*"))
	equal(t, "plain data left behind", len(left), 0)
}

func TestDrillFindsWhatAWalkCannot(t *testing.T) {
	u := newOperator(t)
	u.sampleOnly()
	u.setenv("REDOUBT_SERVER_BINARY=" + rig.RedisBinary(t))
	const key, end = "\x00\x05twice\x01v", "\xff\x00\x00\x00\x00\x00\x00\x00\x00"
	u.backup("--rdb", u.write("twice.rdb", "REDIS0009"+key+key+end))
	u.exits(1, "drill").says("could not load", "uplicate", "needs at least Redis")

	u.backup("--rdb", u.write("huge.rdb", "REDIS0009\xfa\x08used-mem\x101000000000000000"+key+end))
	u.exits(1, "drill").says("of memory")
}

func TestDoctor(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	host := rig.StartSSH(t, rig.SSHShell)
	alerts := u.alerts()
	u.ok("doctor").says("neither save points nor AOF", "off-site", "heartbeat", "to mend")
	u.configure("targets:\n%s", sshTarget("far", host))
	u.ok("doctor", "--test-alert").says("remote-sha1", "took a test alert").hides("off-site")
	equal(t, "alerts", alerts(), "firing test")
	equal(t, "files left on the target", len(tree(t, host.Dir)), 0)
	_, err := os.Stat(filepath.Join(r.Dir, "dump.rdb"))
	equal(t, "no save was asked for", os.IsNotExist(err), true)

	host.Stop()
	r.Run("ACL", "SETUSER", "default", "-bgsave")
	u.exits(1, "doctor").says("+bgsave", "far: cannot list")
}
