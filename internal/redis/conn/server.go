// Package conn connects to a server, directly or through its Sentinels, for
// ordinary commands or as a replica.
package conn

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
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
		Network: a.Network, Addr: a.Addr, Username: a.User, Password: a.password(), TLSConfig: a.TLS,
		Protocol: 2, DisableIdentity: true, MaxRetries: -1, DialerRetries: 1, DialTimeout: dialTimeout,
		// A fork or a slow command can keep a healthy server silent for long.
		ReadTimeout: time.Minute, ContextTimeoutEnabled: true,
	}
}

// password stands in for none if a user is named, or no AUTH would be sent and we
// would act as the default user. One that has `nopass` takes any.
func (a Address) password() string {
	if a.Password == "" && a.User != "" && a.User != "default" {
		return "none"
	}
	return a.Password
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
	case a.password() == "":
		return nil
	case a.User == "":
		return []string{"AUTH", a.Password}
	}
	return []string{"AUTH", a.User, a.password()}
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
	case redis.HasErrorPrefix(err, "NOAUTH"), redis.HasErrorPrefix(err, "WRONGPASS") && s.Address.Password == "":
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
	case errors.Is(err, io.EOF), errors.Is(err, syscall.ECONNRESET), errors.As(err, &op) && !op.Timeout():
		return fmt.Errorf("the server at %s dropped the connection at %s; it stopped, or it wants TLS (rediss://) or a client certificate: %w", s.Address, command, err)
	case errors.Is(err, context.DeadlineExceeded) && s.Address.TLS != nil:
		return fmt.Errorf("%s on %s had no answer; is that its TLS port? %w", command, s.Address, err)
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
	info, err := s.Await(ctx, "Redis to load its data or end a script", func(Info) bool { return true })
	if cmp.Or(info["redis_mode"], info["server_mode"]) == "sentinel" {
		return nil, fmt.Errorf("%s is a Sentinel; give it as redis+sentinel://%s/NAME", s.Address, s.Address.Addr)
	}
	return info, err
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
