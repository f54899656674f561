package config

import (
	"cmp"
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

// With RolePrimary it stands by while its server is a replica.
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
		{"source", "auto", "how to get a snapshot: " + human.List(source.Methods), choice(&c.Source, source.Methods...)},
		{"rdb", "", "the dump, as seen from here; without --redis no server is contacted", path(&c.RDB)},
		{"data-dir", "", "the server's directory, as seen from here", directory(&c.DataDir)},
		{"snapshot-timeout", "1h", "how long to wait for a busy server and its save", period(&c.SnapshotTimeout)},
		{"role", "any", "any, or primary to stand by while the server is a replica", choice(&c.Role, RoleAny, RolePrimary)},
		{"cluster", "", "back up every shard of the cluster, as one set", boolean(&c.Cluster)},
		{"cluster-parallel", "2", "how many shards are taken at a time", number(&c.ClusterParallel, 1, 64)},
	}, secret("redis-password", "the server's password", &c.RedisPassword),
		secret("sentinel-password", "the Sentinels' password", &c.sentinelPassword),
		secret("into-password", "the password of restore's --into", &c.intoPassword))
}

var errPasswordInFlag = errors.New("a password on the command line is visible to other users")

func address(into *conn.Address) kind {
	return kind{arg: "URL", set: func(v value) (err error) {
		if *into, err = conn.ParseAddress(v.text); err == nil && into.Password != "" && v.layer == fromFlag {
			return usage.Errorf("%w; use --redis-password-file or REDOUBT_REDIS_PASSWORD", errPasswordInFlag)
		}
		return err
	}}
}

// offline reports whether a dump is all that the settings name.
func (c *Config) offline() bool {
	return c.RDB != "" && !c.Given("redis") && (c.Source == source.Auto || c.Source == source.File)
}

func (c *Config) checkServer() error {
	sentinel := c.Redis.Sentinel != nil
	switch {
	case c.offline() && (c.Follow || len(c.SavePoints) > 0 || c.Role != RoleAny):
		return usage.Errorf("follow, save and role need a server, and rdb alone names none; set redis too")
	case (sentinel || c.Cluster) && (c.DataDir != "" || c.Role != RoleAny || c.BackupOnStop):
		return usage.Errorf("rdb, data-dir, role and backup-on-stop are about one server, so they do not go with cluster or a Sentinel address")
	case c.Cluster && (sentinel || c.Source == source.File):
		return usage.Errorf("cluster takes fresh snapshots through one node's address, so it does not go with Sentinel or source file")
	case c.Cluster && (c.Follow || len(c.SavePoints) > 0):
		return usage.Errorf("follow and save are about one stream of writes, and a cluster has one for each shard; run an agent for each, with its own name")
	case c.JournalLimit < 1<<20:
		return usage.Errorf("journal-limit: give at least 1MiB")
	}
	return nil
}

// Patience is how long passing trouble is waited out.
func (c *Config) Patience() time.Duration { return c.defaults.Link.RetryFor }

// Snapshots gives the source's settings, with its secrets read anew.
func (c *Config) Snapshots() (source.Options, error) {
	address, err := c.login(c.Redis, c.RedisPassword)
	return source.Options{
		Address: address, Offline: c.offline(), OnlyPrimary: c.Role == RolePrimary,
		Method: c.Source, RDB: c.RDB, DataDir: c.DataDir, Timeout: c.SnapshotTimeout,
	}, err
}

func (c *Config) login(a conn.Address, secret Secret) (conn.Address, error) {
	password, err := secret.Read()
	if err != nil {
		return a, err
	}
	a.Password = cmp.Or(password, a.Password)
	if a.Sentinel != nil {
		group := *a.Sentinel
		if group.Password, err = c.sentinelPassword.Read(); err != nil {
			return a, err
		}
		a.Sentinel = &group
	}
	if a.TLS == nil && a.Addr != c.Redis.Addr {
		return a, nil
	}
	if a.TLS, err = c.RedisTLS.Load(a); err != nil {
		return a, usage.Errorf("%w", err)
	}
	return a, nil
}

// Destination reads the address that a restore writes into. The password in the
// settings is for one server, and is not sent to another unasked.
func (c *Config) Destination(text string) (conn.Address, error) {
	a, err := conn.ParseAddress(text)
	if err != nil {
		return a, usage.Errorf("--into: %w", err)
	} else if a.Password != "" {
		return a, usage.Errorf("--into: %w; use --into-password-file or REDOUBT_INTO_PASSWORD", errPasswordInFlag)
	}
	secret := c.intoPassword
	if same := a.Addr == c.Redis.Addr; !secret.IsSet() && (same || !c.Given("redis") || c.RedisPassword.layer == fromFlag) {
		if secret = c.RedisPassword; same && a.User == "" {
			a.User, a.Password = c.Redis.User, c.Redis.Password
		}
	}
	return c.login(a, secret)
}
