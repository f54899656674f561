package main

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"redoubt/agent"
	"redoubt/internal/redis/cluster"
	"redoubt/internal/rig"
)

const aclPassword = "from-the-docs"

// documented returns the words of the one passage of a page that the pattern's group matches.
func documented(t *testing.T, page, pattern string) []string {
	t.Helper()
	text := rig.ReadFile(t, filepath.Join(rig.Root(), "docs", page))
	matches := regexp.MustCompile(pattern).FindAllSubmatch(text, -1)
	equal(t, fmt.Sprintf("passages of %s like %s", page, pattern), len(matches), 1)
	passage := strings.NewReplacer("PASSWORD", aclPassword, "`", "", ", and", "", " as well", "").Replace(string(matches[0][1]))
	return strings.Fields(passage)
}

func documentedUser(t *testing.T, purpose string) []string {
	t.Helper()
	return documented(t, "configuration.md", `(?m)^(ACL SETUSER .*?) +# `+purpose)
}

// checkNothingRefused fails if the server has refused a command. A backup can succeed in
// spite of that, and then records less.
func checkNothingRefused(t *testing.T, servers ...*rig.Redis) {
	t.Helper()
	for _, r := range servers {
		equal(t, "ACL LOG", fmt.Sprint(r.Run("ACL", "LOG").Val()), "[]")
	}
}

func (u *operator) logInTo(r *rig.Redis) {
	u.setenv("REDOUBT_REDIS=redis://redoubt@"+r.Addr, "REDOUBT_REDIS_PASSWORD="+aclPassword)
}

func TestDocumentedACLForBGSaveAndEnableAOF(t *testing.T) {
	u := newPlainOperator(t)
	r := u.redis()
	user := documentedUser(t, "bgsave")
	r.Run(user...)
	u.logInTo(r)
	u.ok("doctor").hides("over the network")
	u.backup()
	u.backup("--source", "file")
	equal(t, "digest", u.restored(), r.Fingerprint())

	r.Run(slices.Concat(user, documented(t, "restore.md", "It needs (`\\+config\\|set.*`)"))...)
	equal(t, "a write reached the AOF", decode[struct{ Appending bool }](u.ok("enable-aof", "--json")).Appending, true)
	u.backup("--source", "aof")
	checkNothingRefused(t, r)
}

func TestDocumentedACLForSyncAndTheJournal(t *testing.T) {
	u := newPlainOperator(t)
	r := u.redis()
	r.Run(documentedUser(t, "sync")...)
	u.logInTo(r)
	u.setenv("REDOUBT_SOURCE=sync")
	u.ok("doctor", "--follow")
	u.backup()
	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)
	equal(t, "digest", u.restored(), r.Fingerprint())
	checkNothingRefused(t, r)
}

func TestDocumentedACLForSentinel(t *testing.T) {
	u := newPlainOperator(t)
	primary := u.redis()
	replica := replicaOf(t, primary)
	user := slices.Concat(documentedUser(t, "sync"), documented(t, "clusters.md", "Add (`\\+client.*?`)"))
	primary.Run(user...)
	replica.Run(user...)
	s := rig.StartSentinel(t, fmt.Sprintf("sentinel monitor main 127.0.0.1 %d 1", primary.Port),
		"user default off", strings.Join(documented(t, "clusters.md", `(?m)^(user watcher .*)`), " "))
	u.logInTo(primary)
	u.setenv("REDOUBT_SOURCE=sync", "REDOUBT_SENTINEL_USER=watcher", "REDOUBT_SENTINEL_PASSWORD="+aclPassword)
	u.backup("--role", "primary")

	u.setenv("REDOUBT_REDIS=redis+sentinel://redoubt@" + s.Addr + "/main")
	u.ok("doctor", "--follow")
	u.backup()
	equal(t, "digest", u.restored(), primary.Fingerprint())
	checkNothingRefused(t, primary, replica)
}

func TestDocumentedACLForACluster(t *testing.T) {
	u := newPlainOperator(t)
	c := u.fillCluster(rig.StartCluster(t, 2))
	user := slices.Concat(documentedUser(t, "sync"), documented(t, "clusters.md", "The ACL needs (`.*?`)"))
	for _, node := range c.Nodes {
		node.Run(user...)
	}
	u.logInTo(c.Nodes[0])
	u.ok("doctor")
	equal(t, "keys", *u.backup().Keys, 300)

	c.BeginMove(cluster.Slot([]byte("tag")), c.Nodes[0])
	migrate(c.Nodes[1], c.Nodes[0], "KEYS", "{tag}list:1")
	equal(t, "keys with a slot left migrating", *u.backup().Keys, 300)
	equal(t, "keys drilled", decode[agent.DrillResult](u.ok("drill", "--json")).Keys, 300)
	checkNothingRefused(t, c.Nodes...)
}
