package conn

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// Info is the reply to INFO.
type Info map[string]string

func parseInfo(text string) Info {
	info := Info{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			info[name] = value
		}
	}
	return info
}

// Int returns a numeric field, or 0 if the field is missing.
func (i Info) Int(name string) int64 {
	n, _ := strconv.ParseInt(i[name], 10, 64)
	return n
}

// Release returns the server's family and version. Valkey also reports a Redis version, which is ignored.
func (i Info) Release() (flavor, version string) {
	if v := i["valkey_version"]; v != "" {
		return "valkey", v
	}
	return "redis", i["redis_version"]
}

// Before7 reports whether the server is older than Redis 7.0.
func (i Info) Before7() bool {
	major, _, _ := strings.Cut(i["redis_version"], ".")
	n, err := strconv.Atoi(major)
	return err == nil && n < 7
}

// KeysIn counts the keys of one database.
func (i Info) KeysIn(db int) (keys, expiring int64) {
	line := i["db"+strconv.Itoa(db)]
	_, _ = fmt.Sscanf(line, "keys=%d,expires=%d", &keys, &expiring) // An empty database has no line.
	return keys, expiring
}

// Keys counts the keys of all databases.
func (i Info) Keys() (keys, expiring int64) {
	for name := range i {
		db, err := strconv.Atoi(strings.TrimPrefix(name, "db"))
		if err != nil {
			continue
		}
		dbKeys, dbExpiring := i.KeysIn(db)
		keys += dbKeys
		expiring += dbExpiring
	}
	return keys, expiring
}

// KeysByDatabase counts the keys of each database that has any. mayExpire counts, over all of
// them, the expiries of keys and the hashes with fields that expire.
func (i Info) KeysByDatabase() (keys map[int]int64, mayExpire int64) {
	keys = map[int]int64{}
	for name, line := range i {
		db, err := strconv.Atoi(strings.TrimPrefix(name, "db"))
		if err != nil {
			continue
		}
		for field := range strings.SplitSeq(line, ",") {
			label, digits, _ := strings.Cut(field, "=")
			count, _ := strconv.ParseInt(digits, 10, 64)
			switch label {
			case "keys":
				keys[db] = count
			case "expires", "subexpiry", "keys_with_volatile_items":
				mayExpire += count
			}
		}
	}
	return keys, mayExpire
}

func (i Info) isLoading() bool { return i["loading"] == "1" || i["async_loading"] == "1" }

// IsReplica reports whether the server follows a primary.
func (i Info) IsReplica() bool { return i["role"] == "slave" || i["role"] == "replica" }

// CutOff reports whether the server is a replica that has lost its primary.
func (i Info) CutOff() bool { return i.IsReplica() && i["master_link_status"] != "up" }

// sharesHistoryWith reports whether both servers have the same replication ID.
func (i Info) sharesHistoryWith(other Info) bool { return i["master_replid"] == other["master_replid"] }

// follows reports whether the server is a connected replica that receives the writes of primary.
func (i Info) follows(primary Info) bool {
	connected := i.IsReplica() && !i.CutOff()
	return connected && i.sharesHistoryWith(primary)
}

// Replica is one line of a server's list of replicas.
type Replica struct {
	Port, Lag int
	Offset    int64
	Online    bool
}

// IsReal tells a server from a client that poses as a replica, which announces no usable port.
func (r Replica) IsReal() bool { return r.Port > 0 }

// Replicas lists the server's replicas, including clients that only pose as replicas.
func (i Info) Replicas() (replicas []Replica) {
	for n := range i.Int("connected_slaves") {
		// A line such as "ip=10.0.0.1,port=6379" is a URL query but for its commas.
		line := i[fmt.Sprint("slave", n)]
		fields, _ := url.ParseQuery(strings.ReplaceAll(line, ",", "&"))
		if len(fields) == 0 {
			break
		}
		r := Replica{Online: fields.Get("state") == "online"}
		r.Port, _ = strconv.Atoi(fields.Get("port"))
		r.Lag, _ = strconv.Atoi(fields.Get("lag"))
		r.Offset, _ = strconv.ParseInt(fields.Get("offset"), 10, 64)
		replicas = append(replicas, r)
	}
	return replicas
}

// MayBeDeposed reports whether a primary has just started and has no real replica. After
// a failover the old primary comes back in that state, until the Sentinels demote it.
func (i Info) MayBeDeposed() bool {
	const demotedWithinSeconds = 30
	standalonePrimary := i["role"] == "master" && i["cluster_enabled"] != "1"
	justStarted := i.Int("uptime_in_seconds") < demotedWithinSeconds
	if !standalonePrimary || !justStarted {
		return false
	}
	return !slices.ContainsFunc(i.Replicas(), Replica.IsReal)
}
