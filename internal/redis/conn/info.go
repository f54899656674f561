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

// Int is a numeric field, or 0.
func (i Info) Int(name string) int64 {
	n, _ := strconv.ParseInt(i[name], 10, 64)
	return n
}

// Release tells the family and version. Valkey also claims a Redis version.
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
	_, _ = fmt.Sscanf(i["db"+strconv.Itoa(db)], "keys=%d,expires=%d", &keys, &expiring) // an empty one has no line
	return keys, expiring
}

// Keys adds up all databases.
func (i Info) Keys() (keys, expiring int64) {
	for name := range i {
		if db, err := strconv.Atoi(strings.TrimPrefix(name, "db")); err == nil {
			k, e := i.KeysIn(db)
			keys, expiring = keys+k, expiring+e
		}
	}
	return keys, expiring
}

// IsReplica reports whether the server follows a primary.
func (i Info) IsReplica() bool { return i["role"] == "slave" || i["role"] == "replica" }

// CutOff reports whether the server is a replica that has lost its primary.
func (i Info) CutOff() bool { return i.IsReplica() && i["master_link_status"] != "up" }

// Replica is one line of a server's list of replicas.
type Replica struct {
	Port, Lag int
	Offset    int64
	Online    bool
}

// Replicas lists all that pose as the server's replicas.
func (i Info) Replicas() (replicas []Replica) {
	for n := range i.Int("connected_slaves") {
		fields, _ := url.ParseQuery(strings.ReplaceAll(i[fmt.Sprint("slave", n)], ",", "&"))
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

// MayBeDeposed reports whether a primary has just started and leads nobody. After
// a failover the old one comes back like that, until the Sentinels demote it.
func (i Info) MayBeDeposed() bool {
	const demotedWithin = 30 // seconds
	return i["role"] == "master" && i["cluster_enabled"] != "1" && i.Int("uptime_in_seconds") < demotedWithin &&
		!slices.ContainsFunc(i.Replicas(), func(r Replica) bool { return r.Port > 0 })
}
