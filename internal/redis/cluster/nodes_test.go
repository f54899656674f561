package cluster

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"redoubt/internal/redis/conn"
	"redoubt/internal/rig"
)

// replicaView is CLUSTER NODES as the replica of node b gives it.
const replicaView = `b 10.0.0.2:7002@17002,b.example,shard-id=2 master - 0 0 5 connected 100 8000-16383
r 10.0.0.3:7003@17003 myself,slave b 0 0 5 connected
a fd00::1:7001@17001,,shard-id=1 master - 0 0 4 connected 0-99 101-7999
`

func TestParseNodes(t *testing.T) {
	asked, err := conn.ParseAddress("rediss://ann:secret@seed")
	rig.Must(t, err)
	m, err := parseNodes(replicaView, asked)
	rig.Must(t, err)
	rig.Must(t, m.Complete())

	var got []string
	for _, s := range m.Shards {
		got = append(got, fmt.Sprintf("%s at %s@%s as %s: %s, epoch %s, self %v",
			s.ID, s.Address.User, s.Address, s.Address.TLS.ServerName, s.Slots, m.node(s.ID).epoch, s.Self))
	}
	want := []string{
		"a at ann@[fd00::1]:7001 as fd00::1: 0-99 101-7999, epoch 4, self false",
		"b at ann@10.0.0.2:7002 as b.example: 100-100 8000-16383, epoch 5, self true",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if len(m.myself().marks) > 0 {
		t.Error("a slot is said to be moving")
	}
}

func TestMigratingPrimaryKeepsTheAddressThatReachedIt(t *testing.T) {
	asked := conn.Address{Network: "tcp", Addr: "seed:6379"}
	m, err := parseNodes("a :0@0 myself,master - 0 0 1 connected 0-16383 [5->-b]\n", asked)
	rig.Must(t, err)
	if !slices.Equal(m.myself().marks, []mark{{5, "b"}}) || !slices.Equal(m.Addresses(), []conn.Address{asked}) {
		t.Errorf("got %+v", m)
	}
}

func TestMalformedNodes(t *testing.T) {
	for text, want := range map[string]string{
		"a 10.0.0.1:7001@17001 master\n":                       "too short",
		"a 10.0.0.1:7001@17001 master - 0 0 1 connected 1-x\n": `"1-x" for a slot`,
	} {
		_, err := parseNodes(text, conn.Address{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func TestOwnSlots(t *testing.T) {
	path := filepath.Join(t.TempDir(), "nodes.conf")
	if slots := OwnSlots(path); slots != nil {
		t.Errorf("a missing file gave %s", slots)
	}
	rig.WriteFile(t, path, []byte(replicaView+"vars currentEpoch 5 lastVoteEpoch 0\n"))
	if slots := OwnSlots(path); slots.String() != "100-100 8000-16383" {
		t.Errorf("got %s", slots)
	}
}
