package main

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// These tests are about a primary that goes on taking writes after it has lost its place.

func portOf(proxy *rig.Proxy) int { return int(netip.MustParseAddrPort(proxy.Addr).Port()) }

// replicaThrough starts a replica that reaches its primary through a proxy.
func replicaThrough(t *testing.T, proxy *rig.Proxy) *rig.Redis {
	return replicaOf(t, &rig.Redis{Port: portOf(proxy)})
}

// sidecar is the flags of an agent that has a local store of its own.
func (u *operator) sidecar(r *rig.Redis, args ...string) []string {
	own := []string{"--role", "primary", "--redis", r.Addr, "--store", u.path(fmt.Sprint("store", r.Port))}
	return append(own, args...)
}

func TestPrimaryThatIsCutOffFromItsSentinels(t *testing.T) {
	u := newOperator(t)
	old := u.redis()
	network := rig.StartProxy(t, old.Addr)
	nodes := []*rig.Redis{replicaThrough(t, network), replicaThrough(t, network)}
	for _, s := range rig.StartSentinels(t, &rig.Redis{Port: portOf(network)}, 3) {
		rig.WaitFor(t, "Sentinel to know the replicas", func() bool {
			return strings.Count(fmt.Sprint(s.Replicas(t.Context(), rig.SentinelName).Val()), "master-link-status:ok") == 2
		})
	}
	alerts := u.alerts()
	far := "--target=file://" + u.path("far")
	equal(t, "warnings", u.backupWarnings(u.sidecar(old, far)...).stdout, "")

	network.Stall()
	successor := awaitPromotion(t, nodes[0], nodes[1])
	successor.Run("SET", "written to", "the successor")
	old.Run("SET", "written to", "the old primary")
	recentlyHeard := regexp.MustCompile(`lag=[0-6]\b|name=sentinel-.* idle=[0-6] `)
	rig.WaitFor(t, "the old primary to hear nobody", func() bool {
		return !recentlyHeard.MatchString(old.Info(t.Context()).Val() + old.ClientList(t.Context()).Val())
	})
	equal(t, "the successor's warnings", u.backupWarnings(u.sidecar(successor, far)...).stdout, "")

	// The old primary's agent cannot see the target, and so knows of no successor.
	nextSecond(t)
	for range 2 {
		u.backupWarnings(u.sidecar(old)...).says("is stale", "Sentinels")
	}
	equal(t, "alerts", alerts(), "firing stale")
	u.warnings(u.sidecar(old)[4:]...).says("primary that had lost", "Sentinels")

	u.exits(1, append([]string{"backup"}, u.sidecar(old, far)...)...).says("has been replaced", successor.Addr, "--role any")
	both := u.sidecar(old, far)[4:]
	equal(t, "the latest data", u.restored(both...), successor.Fingerprint())
	u.warnings(both...).says("its successor")

	// The operator has the last word.
	u.backupWarnings(u.sidecar(old, far, "--role", "any")...).hides("is stale")
	equal(t, "the chosen data", u.restored(both...), old.Fingerprint())
}

func TestPrimaryThatHasOnlyLostItsReplicaIsCurrent(t *testing.T) {
	u := newOperator(t)
	primary := u.redis()
	network := rig.StartProxy(t, primary.Addr)
	replicaThrough(t, network)
	rig.StartSentinels(t, primary, 1)
	u.backup(u.sidecar(primary)...)
	network.Stall()
	lagging := regexp.MustCompile(`lag=([7-9]|\d\d)`)
	rig.WaitFor(t, "the replica to lag", func() bool { return lagging.MatchString(primary.Info(t.Context()).Val()) })
	equal(t, "warnings", u.backupWarnings(u.sidecar(primary)...).stdout, "")
}

func TestSentinelThatMissedTheFailoverIsNotBelieved(t *testing.T) {
	u := newOperator(t)
	old := u.redis()
	successor := replicaOf(t, old)
	successor.Run("REPLICAOF", "NO", "ONE")
	rig.WaitFor(t, "the replica to go", func() bool { return old.Field("connected_slaves") == "0" })
	sentinel := rig.StartSentinels(t, old, 1)[0]
	u.setenv("REDOUBT_REDIS=redis+sentinel://" + sentinel.Addr + "/" + rig.SentinelName)
	u.backup()
	nextSecond(t)
	u.backup("--redis", successor.Addr)
	u.exits(1, "backup").says("has been replaced", successor.Addr)
	nextSecond(t)
	u.backup("--redis", old.Addr, "--role", "any")
	u.backup()
}

func TestJournalOfAnOldPrimaryDoesNotWin(t *testing.T) {
	u := newOperator(t)
	old := u.redis()
	network := rig.StartProxy(t, old.Addr)
	successor := replicaThrough(t, network)
	d := u.startFollowing()
	u.writeAndAwaitJournal(old, u.path("far"))
	network.Stall()
	successor.Run("REPLICAOF", "NO", "ONE")
	successor.Run("SET", "written to", "the successor")
	nextSecond(t)
	elsewhere := []string{"--store", u.path("elsewhere"), "--target", "file://" + u.path("far")}
	u.backup(append(elsewhere, "--redis", successor.Addr)...)
	nextSecond(t)
	old.Run("SET", "written to", "the old primary")
	u.writeAndAwaitJournal(old, u.path("far"))
	stop(t, d)

	equal(t, "the latest data", u.restored(elsewhere...), successor.Fingerprint())
	u.warnings(elsewhere...).says("old primary", "--from local").hides("has a gap")
	equal(t, "the old primary's writes", u.restored("--from", "local"), old.Fingerprint())
}
