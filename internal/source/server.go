package source

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"redoubt/internal/catalog"
)

// Its messages would bypass our log, and every failure reaches us as an error.
func init() { logging.Disable() }

// ErrUnreachable means that nothing answered at the server's address.
var ErrUnreachable = errors.New("cannot reach Redis")

const (
	dialTimeout = 10 * time.Second
	pollEvery   = 50 * time.Millisecond
)

// Server is a connection for ordinary commands.
type Server struct {
	*redis.Client
	Address Address
}

// Connect prepares a connection, which is made by the first command.
func Connect(a Address) *Server { return &Server{Address: a, Client: redis.NewClient(a.options())} }

func (a Address) options() *redis.Options {
	return &redis.Options{
		Network: a.Network, Addr: a.Addr, Username: a.User, Password: a.Password, TLSConfig: a.TLS,
		Protocol: 2, DisableIdentity: true, MaxRetries: -1, DialerRetries: 1, DialTimeout: dialTimeout,
		// A fork or a slow command can keep a healthy server silent for long.
		ReadTimeout: time.Minute, ContextTimeoutEnabled: true,
	}
}

// DialRaw connects for a caller that speaks the protocol itself, starting with Login.
func (a Address) DialRaw(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	if a.TLS != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: a.TLS}).DialContext(ctx, a.Network, a.Addr)
	}
	return dialer.DialContext(ctx, a.Network, a.Addr)
}

// Login is the AUTH command, or nil if there is no password.
func (a Address) Login() []string {
	switch {
	case a.Password == "":
		return nil
	case a.User == "":
		return []string{"AUTH", a.Password}
	}
	return []string{"AUTH", a.User, a.Password}
}

// Refusal is an error reply on a raw connection.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// RedisError makes go-redis, and so Explain, take it for one of its own.
func (Refusal) RedisError() {}

// Explain says what a failed command means and what to do about it.
func (s *Server) Explain(command string, err error) error {
	var badCert *tls.CertificateVerificationError
	var op *net.OpError
	switch {
	case err == nil:
		return nil
	case redis.HasErrorPrefix(err, "NOPERM"):
		return fmt.Errorf("the Redis user %q may not run %s; add +%s to its ACL: %w",
			cmp.Or(s.Address.User, "default"), command, strings.ToLower(strings.ReplaceAll(command, " ", "|")), err)
	case redis.HasErrorPrefix(err, "NOAUTH"):
		return fmt.Errorf("the server at %s wants a password; give --redis-password-file or REDOUBT_REDIS_PASSWORD (for --into, --into-password-file)", s.Address)
	case redis.HasErrorPrefix(err, "WRONGPASS"), redis.HasErrorPrefix(err, "invalid password"):
		return fmt.Errorf("the server at %s refused the user name or password", s.Address)
	case redis.HasErrorPrefix(err, "unknown command"):
		// Its text repeats the arguments, which for AUTH are secret.
		return fmt.Errorf("the server at %s has no %s command; it is renamed or switched off: %w", s.Address, command, Refusal("unknown command"))
	case errors.As(err, &badCert):
		return fmt.Errorf("the certificate of %s is not trusted; check --redis-ca-file: %w", s.Address, err)
	case errors.As(err, &op) && op.Op == "dial":
		return fmt.Errorf("%w at %s; check that it runs, and --redis: %w", ErrUnreachable, s.Address, err)
	case errors.Is(err, io.EOF), errors.As(err, &op) && !op.Timeout():
		return fmt.Errorf("the server at %s dropped the connection at %s; it stopped, or it wants TLS (rediss://) or a client certificate: %w", s.Address, command, err)
	}
	return fmt.Errorf("%s on %s: %w", command, s.Address, err)
}

// IsHidden reports whether a command is switched off, or denied to this user.
func IsHidden(err error) bool {
	return redis.HasErrorPrefix(err, "NOPERM") || redis.HasErrorPrefix(err, "unknown command")
}

// isBusy reports whether the same command should work a little later.
func isBusy(err error) bool {
	return redis.HasErrorPrefix(err, "BUSY ") || redis.HasErrorPrefix(err, "LOADING") || errors.Is(err, os.ErrDeadlineExceeded)
}

// Pause waits between two tries, unless ctx ends.
func Pause(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(pollEvery):
		return nil
	}
}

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

// AwaitReplicas waits until the server's real replicas have all its writes so far.
func (s *Server) AwaitReplicas(ctx context.Context) error {
	now, err := s.ReadInfo(ctx)
	if err == nil {
		_, err = s.Await(ctx, "the replicas of "+s.Address.String(), func(i Info) bool {
			return !slices.ContainsFunc(i.Replicas(), func(r Replica) bool { return r.Port > 0 && r.Offset < now.Int("master_repl_offset") })
		})
	}
	return err
}

// ReadInfo runs INFO once.
func (s *Server) ReadInfo(ctx context.Context) (Info, error) {
	text, err := s.Info(ctx).Result()
	info := Info{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			info[name] = value
		}
	}
	return info, s.Explain("INFO", err)
}

// Await polls INFO until the server has loaded, answers, and satisfies done.
func (s *Server) Await(ctx context.Context, what string, done func(Info) bool) (Info, error) {
	for {
		info, err := s.ReadInfo(ctx)
		if err == nil && info["loading"] != "1" && info["async_loading"] != "1" && done(info) {
			return info, nil
		}
		if err != nil && !isBusy(err) && ctx.Err() == nil {
			return nil, err
		}
		if err := Pause(ctx); err != nil {
			return nil, fmt.Errorf("waiting for %s: %w", what, err)
		}
	}
}

// Ready is INFO, once the server has loaded its data and answers.
func (s *Server) Ready(ctx context.Context) (Info, error) {
	return s.Await(ctx, "Redis to load its data or end a script", func(Info) bool { return true })
}

// Setting returns one configuration value; empty if there is no such setting.
func (s *Server) Setting(ctx context.Context, name string) (string, error) {
	for {
		values, err := s.ConfigGet(ctx, name).Result()
		if !isBusy(err) || Pause(ctx) != nil {
			return values[name], s.Explain("CONFIG GET", err)
		}
	}
}

// describe gathers what the manifest records. A server that hides its
// configuration leaves those fields empty.
func (s *Server) describe(ctx context.Context, info Info) catalog.Server {
	d := catalog.Server{Role: info["role"], AppendOnly: new(info["aof_enabled"] == "1"), CutOff: info.CutOff(), Cluster: info["cluster_enabled"] == "1"}
	d.Flavor, d.Version = info.Release()
	for name, into := range map[string]*string{"save": &d.Save, "dbfilename": &d.Dump, "appendfilename": &d.AOF, "appenddirname": &d.AOFDir} {
		var err error
		if *into, err = s.Setting(ctx, name); err != nil {
			break
		}
	}
	return d
}
