package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/rig"
)

// newPlainOperator stores backups without encryption, whose key derivation takes most of a short run's time.
func newPlainOperator(t *testing.T) *operator {
	t.Helper()
	u := newOperator(t)
	u.setenv("REDOUBT_PASSPHRASE_FILE=", "REDOUBT_NO_ENCRYPT=true")
	return u
}

// certificate names only localhost, and no IP address.
type certificate struct{ file, key string }

func (u *operator) certificate() certificate {
	file, key := rig.CertificateFor(u, "localhost")
	u.setenv("REDOUBT_REDIS_CA_FILE=" + file)
	return certificate{file, key}
}

// serverArgs gives a server a TLS port beside its plain one.
func (c certificate) serverArgs(t testing.TB) (port string, args []string) {
	port = strconv.Itoa(rig.FreePort(t))
	return port, []string{
		"--tls-port", port, "--tls-cert-file", c.file, "--tls-key-file", c.key, "--tls-ca-cert-file", c.file,
		"--tls-auth-clients", "no", "--tls-replication", "yes",
	}
}

// startSentinel starts a Sentinel that speaks TLS, and returns its address.
func (c certificate) startSentinel(t testing.TB, lines ...string) string {
	port, args := c.serverArgs(t)
	for pair := range slices.Chunk(args, 2) {
		lines = append(lines, fmt.Sprintf("%s %q", strings.TrimPrefix(pair[0], "--"), pair[1]))
	}
	rig.StartSentinel(t, lines...).WaitListening("127.0.0.1:" + port)
	return "rediss+sentinel://localhost:" + port + "/main"
}

func TestTLSServerNameOfAServerAndItsSentinel(t *testing.T) {
	u := newPlainOperator(t)
	cert := u.certificate()
	port, args := cert.serverArgs(t)
	r := u.redis(args...)
	want := r.Fingerprint()
	direct := "rediss://127.0.0.1:" + port
	group := cert.startSentinel(t, "sentinel monitor main 127.0.0.1 "+port+" 1")

	for _, address := range []string{direct, group} {
		u.setenv("REDOUBT_REDIS=" + address)
		u.exits(1, "backup").says("localhost", "--tls-server-name")
		u.exits(1, "backup", "--tls-server-name", "other.example").says("other.example")
		u.backup("--tls-server-name", "localhost", "--source", "sync")
	}
	u.exits(2, "backup", "--redis", r.Addr, "--tls-server-name", "localhost").says("tls-server-name", "rediss://")

	// A Sentinel that announces host names needs no setting.
	byName := cert.startSentinel(t,
		"sentinel resolve-hostnames yes", "sentinel announce-hostnames yes", "sentinel monitor main localhost "+port+" 1")
	u.backup("--redis", byName)
	r.Run("FLUSHALL")
	u.into(byName)
	equal(t, "restored by name", r.Fingerprint(), want)

	u.configure("tls-server-name: localhost\n")
	u.ok("doctor", "--follow")
	r.Run("FLUSHALL")
	u.into(group)
	equal(t, "restored through the Sentinel", r.Fingerprint(), want)
	// The name in the settings is the source's, and holds for another address only if it is asked for.
	u.exits(1, "restore", "--into", direct).says("--tls-server-name")
	u.into(direct, "--tls-server-name", "localhost")

	d := u.startFollowing()
	u.writeAndAwaitJournal(r, u.path("far"))
	stop(t, d)
}

func TestClusterIsReachedAsItAnnouncesItself(t *testing.T) {
	u := newPlainOperator(t)
	cert := u.certificate()
	var ports []string
	c := u.fillCluster(rig.StartClusterWith(t, 2, func() []string {
		port, args := cert.serverArgs(t)
		ports = append(ports, port)
		// The nodes lose touch below, and must not give up on each other.
		return append(args, "--tls-cluster", "yes", "--cluster-node-timeout", "600000")
	}))
	want := c.Dump()
	seed, other := c.Nodes[0], c.Nodes[1]
	secure := "rediss://localhost:" + ports[0]
	roundTrip := func(what, address string, args ...string) {
		t.Helper()
		args = append(args, "--redis", address)
		u.ok(append([]string{"doctor"}, args...)...)
		u.backup(args...)
		seed.Run("FLUSHALL")
		other.Run("FLUSHALL")
		u.into(address, args...)
		equal(t, what, maps.Equal(c.Dump(), want), true)
	}
	announce := func(setting, value string) {
		other.Run("CONFIG", "SET", setting, value)
		rig.WaitFor(t, "the seed to hear of "+value, func() bool {
			return strings.Contains(seed.ClusterNodes(t.Context()).Val(), value)
		})
	}

	u.exits(1, "backup", "--redis", secure).says("--tls-server-name")
	u.exits(1, "backup", "--redis", secure, "--tls-server-name", "other.example")
	roundTrip("by IP address", secure, "--tls-server-name", "localhost")

	announce("cluster-announce-hostname", "localhost")
	announce("cluster-announce-ip", "127.0.0.2") // Nothing listens there.
	seed.Run("CONFIG", "SET", "cluster-preferred-endpoint-type", "hostname")
	roundTrip("by host name", secure)

	u.setenv("REDOUBT_REDIS_CA_FILE=")
	for _, node := range c.Nodes {
		node.Run("ACL", "SETUSER", "blind", "on", "nopass", "+@all", "-config")
	}
	u.backup("--redis", "redis://blind@"+seed.Addr)

	other.Run("CONFIG", "SET", "cluster-announce-hostname", "")
	rig.WaitFor(t, "the seed to forget the name", func() bool {
		return !strings.Contains(seed.ClusterNodes(t.Context()).Val(), "localhost")
	})
	seed.Run("CONFIG", "SET", "cluster-preferred-endpoint-type", "unknown-endpoint")
	roundTrip("at the seed's host, on the plain ports", seed.Addr)
}

func TestSentinelUser(t *testing.T) {
	u := newPlainOperator(t)
	r := u.redis()
	r.Run("ACL", "SETUSER", "redoubt", "on", ">for-servers", "~*", "+@all")
	start := func(users ...string) (*rig.Sentinel, string) {
		s := rig.StartSentinel(t, append(users, fmt.Sprintf("sentinel monitor main 127.0.0.1 %d 1", r.Port))...)
		return s, "redis+sentinel://redoubt@" + s.Addr + "/main"
	}
	_, group := start("user default off", "user watcher on >for-sentinels +@all", "user idle on >for-sentinels")
	u.setenv("REDOUBT_REDIS="+group, "REDOUBT_REDIS_PASSWORD=for-servers")
	u.exits(1, "backup").says("--sentinel-password-file", "--sentinel-user")

	u.configure("sentinel-password-file: %s\n", u.write("sentinels", "for-sentinels"))
	u.exits(1, "backup").says("refused", `"default"`, "--sentinel-user").hides("for-sentinels")
	u.exits(1, "backup", "--sentinel-user", "nobody").says("refused", `"nobody"`)
	u.exits(1, "backup", "--sentinel-user", "idle").says(`"idle"`, "+sentinel|master")
	u.backup("--sentinel-user", "watcher")
	u.configure("sentinel-password-file: sentinels\nsentinel-user: watcher\n")
	u.ok("doctor")
	u.into(group)
	u.configure("sentinel-password-file: sentinels\n")
	u.setenv("REDOUBT_SENTINEL_USER=watcher")
	u.backup()

	// Other Sentinels get the source's login only if they demand one, and none was given for them.
	u.setenv("REDOUBT_INTO_PASSWORD=for-servers")
	open, openGroup := start()
	u.into(openGroup)
	equal(t, "refused logins at the open Sentinel", refusedLogins(t, open), 0)
	_, sameLogin := start("user default off", "user watcher on >for-sentinels +@all")
	u.ok("restore", "--into", sameLogin).says("--into-sentinel-password-file")

	strict, ownLogin := start("user default off", "user restorer on >for-restores +@all")
	u.setenv("REDOUBT_INTO_SENTINEL_PASSWORD=for-restores")
	u.ok("restore", "--into", ownLogin, "--into-sentinel-user", "restorer").hides("--into-sentinel-password-file")
	equal(t, "refused logins at the Sentinel with its own login", refusedLogins(t, strict, "restorer", "for-restores"), 0)
	u.exits(1, "restore", "--into", ownLogin).says("--into-sentinel-user")
}

// refusedLogins counts the entries of a Sentinel's ACL LOG.
func refusedLogins(t *testing.T, s *rig.Sentinel, login ...string) int {
	options := &redis.Options{Addr: s.Addr, Protocol: 2, DisableIdentity: true}
	if len(login) > 0 {
		options.Username, options.Password = login[0], login[1]
	}
	client := redis.NewClient(options)
	defer client.Close()
	entries, err := client.Do(t.Context(), "ACL", "LOG").Slice()
	rig.Must(t, err)
	return len(entries)
}
