package load

import (
	"fmt"
	"strings"
	"testing"

	"redoubt/internal/redis/cluster"
	"redoubt/internal/redis/conn"
	"redoubt/internal/rig"
)

func errorStats(t *testing.T, r *rig.Redis) string { return r.Info(t.Context(), "errorstats").Val() }

func TestChangingShape(t *testing.T) {
	t.Parallel()
	single, _ := filled(t, 500)
	single.Run("FUNCTION", "LOAD", libraryCode)
	want := single.Digests()
	setIn(single, 4, "fourth", "value")
	d := saved(t, single)

	three := rig.StartCluster(t, 3)
	seed := at(three.Nodes[1])
	refused(t, three.Nodes[1], Options{}, d, "the cluster has no database 4")
	o := Options{DBs: map[int]int{0: 0}, Functions: new(true)}
	r := restore(t, seed, o, d)
	const allRestored = "restored 3000, existing 0, expired 0, failed 0, functions 1"
	equal(t, "into three", counts(r), allRestored)
	equal(t, "a cluster", r.Cluster, true)
	sameKeys(t, three.Dump(), want)
	o.DryRun = true
	equal(t, "a dry run", restore(t, seed, o, d).Existing, 3000)

	node := conn.Connect(seed)
	defer node.Close()
	layout, err := cluster.Read(t.Context(), node)
	rig.Must(t, err)
	var shards []Dump
	for i, shard := range layout.Shards {
		shards = append(shards, saved(t, three.Nodes[i]))
		shards[i].Slots = shard.Slots
	}

	four := rig.StartCluster(t, 4, "--save", "3600 1")
	r = restore(t, at(four.Nodes[0]), Options{}, shards...)
	equal(t, "into four", counts(r), allRestored)
	equal(t, "durable", r.Durable, true)
	for _, n := range four.Nodes {
		equal(t, "function", fmt.Sprint(n.Run("FCALL", "f", "0").Val()), "1")
		equal(t, "redirections", strings.Contains(errorStats(t, n), "MOVED"), false)
		n.Kill()
		n.Restart()
	}
	sameKeys(t, four.Dump(), want)

	// A shard's dump may hold keys of slots that it was importing.
	one := start(t)
	shards[0].Path = d.Path
	restore(t, at(one), Options{DBs: map[int]int{0: 0}}, shards...)
	sameKeys(t, one.Digests(), want)
	equal(t, "keys sent", strings.Contains(errorStats(t, one), "BUSYKEY"), false)

	equal(t, "prefixed", restore(t, seed, Options{DBs: map[int]int{0: 0, 4: 0}, Prefix: "{a}"}, d).Restored, 3001)
	slot := cluster.Slot([]byte("a"))
	equal(t, "in the prefix's slot", three.Owner(slot).ClusterCountKeysInSlot(t.Context(), slot).Val() >= 3001, true)
}

func TestSlotsMoveMeanwhile(t *testing.T) {
	t.Parallel()
	from := start(t)
	from.Run("EVAL", `
		for i = 1, 8000 do
			for _, tag in ipairs{'{moved}', '{asked}', ''} do redis.call('SET', tag .. i, redis.sha1hex(i)) end
		end
		return 1`, "0")
	from.Run("SET", "{asked}large", noise(largePayload))
	d := saved(t, from)
	c := rig.StartCluster(t, 2)
	moved := cluster.Slot([]byte("moved"))
	asked := cluster.Slot([]byte("asked"))
	c.Owner(asked).Run("SET", "{asked}1", from.Get(t.Context(), "{asked}1").Val())
	finish := c.BeginMove(asked, otherNode(c, asked))
	// The second piece of the dump is read while the keys of the first piece are in flight.
	moveMidway := &midway{300 << 10, func() { c.MoveSlot(moved, otherNode(c, moved)) }}
	j := newJob([]Dump{d}, Options{Progress: moveMidway})
	j.target.slotPatience = 0
	r, err := j.run(t.Context(), at(c.Nodes[0]))
	rig.Must(t, err)
	mentions(t, fmt.Sprint(r.Warnings), "may block", "still migrating")
	finish()
	equal(t, "counts", counts(r), "restored 24000, existing 1, expired 0, failed 0, functions 0")
	sameKeys(t, c.Dump(), from.Digests())
	mentions(t, errorStats(t, c.Nodes[0])+errorStats(t, c.Nodes[1]), "errorstat_MOVED", "errorstat_ASK")

	c.Nodes[0].Run("CLUSTER", "DELSLOTS", "0")
	refused(t, c.Nodes[0], Options{}, d, "no shard has slot 0")
}
