package conn

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
)

// Address is a server and the way to log in to it.
type Address struct {
	Network  string
	Addr     string
	User     string
	Password string
	// TLS is nil for plain connections.
	TLS *tls.Config
	// Sentinel is set if the server has to be looked up; Dial does that.
	Sentinel *Sentinel
}

// At is another node, reached with the same credentials.
func (a Address) At(hostPort string) Address {
	node := Address{Network: "tcp", Addr: hostPort, User: a.User, Password: a.Password}
	if a.TLS != nil {
		node.TLS = a.TLS.Clone()
		node.TLS.ServerName, _, _ = net.SplitHostPort(hostPort)
	}
	return node
}

// String leaves out the credentials.
func (a Address) String() string { return a.Addr }

var errAddress = errors.New("give host:port, redis://user@host:port, rediss://host:port, unix:///path/to/socket or redis+sentinel://host1,host2/name")

// ParseAddress reads an address. Its errors never repeat the text, which may
// hold a password.
func ParseAddress(text string) (Address, error) {
	if strings.HasPrefix(text, "/") {
		return Address{Network: "unix", Addr: text}, nil
	}
	if !strings.Contains(text, "://") {
		text = "redis://" + text
	}
	if scheme, rest, ok := strings.Cut(text, "+sentinel://"); ok && scheme != "unix" {
		return parseSentinel(scheme, rest)
	}
	return parseURL(text, "6379")
}

func parseURL(text, defaultPort string) (Address, error) {
	u, err := url.Parse(text)
	if err != nil || u.RawQuery != "" || u.Fragment != "" {
		return Address{}, fmt.Errorf("not a server's address; %w", errAddress)
	}
	a := Address{Network: "tcp", User: u.User.Username()}
	a.Password, _ = u.User.Password()
	switch u.Scheme {
	case "unix":
		if u.Host != "" || u.Path == "" {
			return a, errors.New("a socket needs an absolute path, as in unix:///run/redis/redis.sock")
		}
		a.Network, a.Addr = "unix", u.Path
		return a, nil
	case "rediss", "valkeys":
		a.TLS = &tls.Config{ServerName: u.Hostname(), MinVersion: tls.VersionTLS12}
	case "redis", "valkey":
	default:
		return a, fmt.Errorf("unknown scheme; %w", errAddress)
	}
	if u.Path != "" && u.Path != "/" && u.Path != "/0" {
		return a, errors.New("leave out the database number: it is the whole server that counts")
	}
	a.Addr, err = hostPort(u.Hostname(), cmp.Or(u.Port(), defaultPort))
	return a, err
}

func hostPort(host, port string) (string, error) {
	if n, err := strconv.ParseUint(port, 10, 16); host == "" || err != nil || n == 0 {
		return "", fmt.Errorf("the host or port is wrong; %w", errAddress)
	}
	return net.JoinHostPort(host, port), nil
}

// IsLocal reports whether the server runs on this machine, or in this pod.
func (a Address) IsLocal() bool {
	if a.Network == "unix" {
		return true
	}
	host, _, _ := net.SplitHostPort(a.Addr)
	ips, _ := net.LookupIP(host)
	own, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(ips, func(ip net.IP) bool {
		return ip.IsLoopback() || slices.ContainsFunc(own, func(addr net.Addr) bool {
			network, ok := addr.(*net.IPNet)
			return ok && network.IP.Equal(ip)
		})
	})
}

// TLSFiles are the certificates for rediss:// addresses.
type TLSFiles struct{ CA, Cert, Key string }

// Load completes the address's TLS settings.
func (f TLSFiles) Load(a Address) (*tls.Config, error) {
	if a.TLS == nil {
		if f != (TLSFiles{}) {
			return nil, errors.New("certificates for Redis are set, but its address does not ask for TLS; start it with rediss://")
		}
		return nil, nil
	}
	c := a.TLS.Clone()
	if f.CA != "" {
		pem, err := os.ReadFile(f.CA)
		if err != nil {
			return nil, fmt.Errorf("redis-ca-file: %w", err)
		}
		if c.RootCAs = x509.NewCertPool(); !c.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("redis-ca-file: %s holds no PEM certificate", f.CA)
		}
	}
	if f.Cert != "" || f.Key != "" {
		pair, err := tls.LoadX509KeyPair(f.Cert, cmp.Or(f.Key, f.Cert))
		if err != nil {
			return nil, fmt.Errorf("redis-cert-file and redis-key-file: %w", err)
		}
		c.Certificates = []tls.Certificate{pair}
	}
	return c, nil
}
