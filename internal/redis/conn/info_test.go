package conn

import (
	"maps"
	"slices"
	"testing"
)

const primaryInfo = "# Server\r\nredis_version:7.2.4\r\nvalkey_version:8.1.0\r\nuptime_in_seconds:5\r\n\r\n" +
	"# Replication\r\nrole:master\r\nconnected_slaves:2\r\n" +
	"slave0:ip=::1,port=-1,state=online,offset=0,lag=0\r\n" +
	"slave1:ip=::1,port=6380,state=wait_bgsave,offset=42,lag=3\r\n\r\n" +
	"# Keyspace\r\ndb0:keys=10,expires=2,avg_ttl=0\r\ndb12:keys=5,expires=1,avg_ttl=0\r\n"

func TestRelease(t *testing.T) {
	if flavor, version := parseInfo(primaryInfo).Release(); flavor != "valkey" || version != "8.1.0" {
		t.Errorf("Valkey 8.1.0 was read as %s %s", flavor, version)
	}
	for version, want := range map[string]bool{"6.2.14": true, "7.0.0": false, "10.0.0": false, "": false} {
		info := Info{"redis_version": version}
		if info.Before7() != want {
			t.Errorf("version %q: Before7 is not %v", version, want)
		}
	}
}

func TestKeyCounts(t *testing.T) {
	info := parseInfo(primaryInfo)
	if keys, expiring := info.Keys(); keys != 15 || expiring != 3 {
		t.Errorf("all databases have %d keys, of which %d expire", keys, expiring)
	}
	for db, want := range map[int]int64{0: 10, 1: 0, 12: 5} {
		if keys, _ := info.KeysIn(db); keys != want {
			t.Errorf("database %d has %d keys, want %d", db, keys, want)
		}
	}
}

func TestReplicas(t *testing.T) {
	want := []Replica{{Port: -1, Online: true}, {Port: 6380, Lag: 3, Offset: 42}}
	if got := parseInfo(primaryInfo).Replicas(); !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestMayBeDeposed(t *testing.T) {
	for name, c := range map[string]struct {
		changes Info
		want    bool
	}{
		"with a real replica":   {Info{}, false},
		"with only the journal": {Info{"connected_slaves": "1"}, true},
		"running for long":      {Info{"connected_slaves": "0", "uptime_in_seconds": "30"}, false},
		"in a cluster":          {Info{"connected_slaves": "0", "cluster_enabled": "1"}, false},
		"already demoted":       {Info{"connected_slaves": "0", "role": "slave"}, false},
	} {
		info := parseInfo(primaryInfo)
		maps.Copy(info, c.changes)
		if info.MayBeDeposed() != c.want {
			t.Errorf("%s: MayBeDeposed is not %v", name, c.want)
		}
	}
}
