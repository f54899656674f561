package config

import (
	"errors"
	"slices"
	"time"

	"redoubt/internal/human"
	"redoubt/internal/redis/conn"
	"redoubt/internal/redis/source"
	"redoubt/internal/usage"
)

// Role says when an agent backs up.
type Role string

// The roles. With RolePrimary, the agent stands by while its server is a replica.
const (
	RoleAny     Role = "any"
	RolePrimary Role = "primary"
)

func (c *Config) serverSettings() []setting {
	return slices.Concat([]setting{
		{"redis", "127.0.0.1:6379", "the server: host:port, redis://user@host:port, rediss://..., unix:///path or redis+sentinel://h1,h2/name", address(&c.Redis)},
		{"redis-ca-file", "", "PEM certificates to trust for rediss://", path(&c.RedisTLS.CA)},
		{"redis-cert-file", "", "client certificate for rediss://", path(&c.RedisTLS.Cert)},
		{"redis-key-file", "", "the client certificate's key", path(&c.RedisTLS.Key)},
		{"tls-server-name", "", "the name in the certificates of all servers and Sentinels (default each one's host)", text("NAME", &c.tlsServerName)},
		{"sentinel-user", "", "the Sentinels' user", text("NAME", &c.sentinels.user)},
		{"into-sentinel-user", "", "the user of the Sentinels of restore's --into", text("NAME", &c.intoSentinels.user)},
		{"source", "auto", "how to get a snapshot: " + human.List(source.Methods), choice(&c.Source, source.Methods...)},
		{"rdb", "", "the dump, as seen from here; without --redis no server is contacted", path(&c.RDB)},
		{"data-dir", "", "the server's directory, as seen from here", directory(&c.DataDir)},
		{"snapshot-timeout", "1h", "how long to wait for a busy server and its save", period(&c.SnapshotTimeout)},
		{"role", "any", "any, or primary to stand by while the server is a replica", choice(&c.Role, RoleAny, RolePrimary)},
		{"cluster", "", "back up every shard of the cluster, as one set", boolean(&c.Cluster)},
		{"cluster-parallel", "2", "how many shards are taken at a time", number(&c.ClusterParallel, 1, 64)},
	},
		secret("redis-password", "the server's password", &c.RedisPassword),
		secret("sentinel-password", "the Sentinels' password", &c.sentinels.password),
		secret("into-password", "the password of restore's --into", &c.intoPassword),
		secret("into-sentinel-password", "the password of the Sentinels of restore's --into", &c.intoSentinels.password),
	)
}

var errPasswordInFlag = errors.New("a password on the command line is visible to other users")

func address(into *conn.Address) kind {
	return kind{arg: "URL", set: func(v value) (err error) {
		*into, err = conn.ParseAddress(v.text)
		if err != nil {
			return err
		}
		if into.Password != "" && v.layer == fromFlag {
			return usage.Errorf("%w; use --redis-password-file or REDOUBT_REDIS_PASSWORD", errPasswordInFlag)
		}
		return nil
	}}
}

// offline reports whether the settings name only a dump, and no server.
func (c *Config) offline() bool {
	onlyDump := c.RDB != "" && !c.Given("redis")
	sourceCanBeFile := c.Source == source.Auto || c.Source == source.File
	return onlyDump && sourceCanBeFile
}

// checkServer refuses settings that do not go together.
func (c *Config) checkServer() error {
	sentinel := c.Redis.Sentinel != nil
	hasRole := c.Role != RoleAny
	watchesWrites := c.Follow || len(c.SavePoints) > 0
	needsServer := watchesWrites || hasRole
	severalServers := sentinel || c.Cluster
	needsOneServer := c.DataDir != "" || hasRole || c.BackupOnStop
	unfitForCluster := sentinel || c.Source == source.File
	switch {
	case c.offline() && needsServer:
		return usage.Errorf("follow, save and role need a server, and rdb alone names none; set redis too")
	case severalServers && needsOneServer:
		return usage.Errorf("rdb, data-dir, role and backup-on-stop are about one server, so they do not go with cluster or a Sentinel address")
	case c.Cluster && unfitForCluster:
		return usage.Errorf("cluster takes fresh snapshots through one node's address, so it does not go with Sentinel or source file")
	case c.Cluster && watchesWrites:
		return usage.Errorf("follow and save are about one stream of writes, and a cluster has one for each shard; run an agent for each, with its own name")
	case c.JournalLimit < 1<<20:
		return usage.Errorf("journal-limit: give at least 1MiB")
	}
	return nil
}

// Patience is how long a temporary failure is retried. It is the retry-for setting.
func (c *Config) Patience() time.Duration { return c.targetDefaults.Link.RetryFor }

// Snapshots returns the source's settings, with its secrets read anew.
func (c *Config) Snapshots() (source.Options, error) {
	address, err := c.sourceAddress()
	return source.Options{
		Address:     address,
		Offline:     c.offline(),
		OnlyPrimary: c.Role == RolePrimary,
		Method:      c.Source,
		RDB:         c.RDB,
		DataDir:     c.DataDir,
		Timeout:     c.SnapshotTimeout,
	}, err
}
