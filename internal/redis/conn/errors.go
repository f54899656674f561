package conn

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/redis/go-redis/v9"
)

// ErrUnreachable means that nothing answered at the server's address.
var ErrUnreachable = errors.New("cannot reach Redis")

// ErrHung means that a server has taken the connection, and has then stayed silent.
var ErrHung = errors.New("does not answer")

// Refusal is an error reply on a raw connection.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// RedisError makes go-redis, and therefore Explain, treat a Refusal as a server's error reply.
func (Refusal) RedisError() {}

// Explain says what a failed command means and what to do about it. It returns nil if err is nil.
func (s *Server) Explain(command string, err error) error {
	if err == nil {
		return nil
	}
	wrongPassword := redis.HasErrorPrefix(err, "WRONGPASS")
	switch {
	case redis.HasErrorPrefix(err, "NOPERM"):
		user := cmp.Or(s.Address.User, "default")
		rule := strings.ToLower(strings.ReplaceAll(command, " ", "|"))
		return fmt.Errorf("the Redis user %q may not run %s; add +%s to its ACL: %w", user, command, rule, err)
	case redis.HasErrorPrefix(err, "NOAUTH"), wrongPassword && s.Address.Password == "":
		return fmt.Errorf("the server at %s wants a password; "+
			"give --redis-password-file or REDOUBT_REDIS_PASSWORD (for --into, --into-password-file)", s.Address)
	case wrongPassword, redis.HasErrorPrefix(err, "invalid password"):
		return fmt.Errorf("the server at %s refused the user name or password", s.Address)
	case redis.HasErrorPrefix(err, "unknown command"):
		// The server's text is left out. It repeats the arguments, and those of AUTH are secret.
		return fmt.Errorf("the server at %s has no %s command; it is renamed or switched off: %w",
			s.Address, command, Refusal("unknown command"))
	case isForAnotherHost(err):
		return fmt.Errorf("the certificate of %s has another name; if that name is the right one, give it as --tls-server-name: %w",
			s.Address, describeNames(err))
	case isUntrustedCertificate(err):
		return fmt.Errorf("the certificate of %s is not trusted; check --redis-ca-file: %w", s.Address, err)
	case isDialFailure(err):
		return fmt.Errorf("%w at %s; check that it runs, and --redis: %w", ErrUnreachable, s.Address, err)
	case isDropped(err):
		return fmt.Errorf("the server at %s dropped the connection at %s; "+
			"it stopped, or it wants TLS (rediss://) or a client certificate: %w", s.Address, command, err)
	case errors.Is(err, context.DeadlineExceeded) && s.Address.TLS != nil:
		return fmt.Errorf("the server at %s %w %s; it hangs, or that is not its TLS port: %w", s.Address, ErrHung, command, err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the server at %s %w %s; check that its process and its machine run: %w", s.Address, ErrHung, command, err)
	}
	return fmt.Errorf("%s on %s: %w", command, s.Address, err)
}

// IsHidden reports whether a command is switched off, or denied to this user.
func IsHidden(err error) bool {
	return redis.HasErrorPrefix(err, "NOPERM") || redis.HasErrorPrefix(err, "unknown command")
}

// IsBusy reports whether a server has refused a command because it runs a script or loads its data.
func IsBusy(err error) bool {
	return redis.HasErrorPrefix(err, "BUSY ") || redis.HasErrorPrefix(err, "LOADING")
}

func isForAnotherHost(err error) bool {
	_, found := errors.AsType[x509.HostnameError](err)
	return found
}

// describeNames lists a certificate's names. The library leaves them out when an IP address was expected.
func describeNames(err error) error {
	mismatch, _ := errors.AsType[x509.HostnameError](err)
	names := slices.Clone(mismatch.Certificate.DNSNames)
	for _, ip := range mismatch.Certificate.IPAddresses {
		names = append(names, ip.String())
	}
	if len(names) == 0 {
		return err
	}
	return fmt.Errorf("it is for %.200q, and not for %q", names, mismatch.Host)
}

func isUntrustedCertificate(err error) bool {
	var untrusted *tls.CertificateVerificationError
	return errors.As(err, &untrusted)
}

func isDialFailure(err error) bool {
	var op *net.OpError
	return errors.As(err, &op) && op.Op == "dial"
}

// isDropped reports whether the connection broke for another reason than a timeout.
func isDropped(err error) bool {
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
		return true
	}
	var op *net.OpError
	return errors.As(err, &op) && !op.Timeout()
}
