package conn

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

const (
	defaultServerPort   = "6379"
	defaultSentinelPort = "26379"
)

// Address is a server and the way to log in to it.
type Address struct {
	Network  string
	Addr     string
	User     string
	Password string
	// TLS is nil for plain connections.
	TLS *tls.Config
	// CertName, if set, is the name that every node's certificate must have, in place of its host.
	CertName string
	// Sentinel is set if the server has to be looked up through Sentinels. Dial does the lookup.
	Sentinel *Sentinel
}

// At returns the address of another node, which is reached with the same credentials.
func (a Address) At(hostPort string) Address {
	node := Address{Network: "tcp", Addr: hostPort, User: a.User, Password: a.Password, TLS: a.TLS, CertName: a.CertName}
	host, _, _ := net.SplitHostPort(hostPort)
	return node.KnownAs(host)
}

// KnownAs returns the address with the host name that the node's certificate should have. CertName overrides it.
func (a Address) KnownAs(host string) Address {
	if a.TLS != nil {
		a.TLS = a.TLS.Clone()
		a.TLS.ServerName = cmp.Or(a.CertName, host)
	}
	return a
}

// String leaves out the credentials.
func (a Address) String() string { return a.Addr }

// Login returns the AUTH command, or nil if there is no password.
func (a Address) Login() []string {
	password := a.authPassword()
	switch {
	case password == "":
		return nil
	case a.User == "":
		return []string{"AUTH", password}
	}
	return []string{"AUTH", a.User, password}
}

// authPassword returns the password to send. A named user without a password gets a
// placeholder, because otherwise no AUTH would be sent and we would act as the default
// user. A user that has `nopass` accepts any password.
func (a Address) authPassword() string {
	namedUser := a.User != "" && a.User != "default"
	if namedUser && a.Password == "" {
		return "none"
	}
	return a.Password
}

// IsLocal reports whether the server runs on this machine, or in this pod.
func (a Address) IsLocal() bool {
	if a.Network == "unix" {
		return true
	}
	host, _, _ := net.SplitHostPort(a.Addr)
	ips, _ := net.LookupIP(host)
	interfaces, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(ips, func(ip net.IP) bool {
		return ip.IsLoopback() || hasIP(interfaces, ip)
	})
}

func hasIP(interfaces []net.Addr, ip net.IP) bool {
	return slices.ContainsFunc(interfaces, func(addr net.Addr) bool {
		network, ok := addr.(*net.IPNet)
		return ok && network.IP.Equal(ip)
	})
}

var errAddressForms = errors.New("give host:port, redis://user@host:port, rediss://host:port, " +
	"unix:///path/to/socket or redis+sentinel://host1,host2/name")

// ParseAddress reads an address. Its errors never repeat the text, which may
// hold a password.
func ParseAddress(text string) (Address, error) {
	if strings.HasPrefix(text, "/") {
		return Address{Network: "unix", Addr: text}, nil
	}
	if !strings.Contains(text, "://") {
		text = "redis://" + text
	}
	scheme, rest, isSentinel := strings.Cut(text, "+sentinel://")
	if isSentinel && scheme != "unix" {
		return parseSentinelURL(scheme, rest)
	}
	return parseURL(text, defaultServerPort)
}

func parseURL(text, defaultPort string) (Address, error) {
	u, err := url.Parse(text)
	isPlainURL := err == nil && u.RawQuery == "" && u.Fragment == ""
	if !isPlainURL {
		return Address{}, fmt.Errorf("not a server's address; %w", errAddressForms)
	}
	a := Address{Network: "tcp", User: u.User.Username()}
	a.Password, _ = u.User.Password()
	switch u.Scheme {
	case "unix":
		if u.Host != "" || u.Path == "" {
			return a, errors.New("a socket needs an absolute path, as in unix:///run/redis/redis.sock")
		}
		a.Network = "unix"
		a.Addr = u.Path
		return a, nil
	case "rediss", "valkeys":
		a.TLS = &tls.Config{ServerName: u.Hostname(), MinVersion: tls.VersionTLS12}
	case "redis", "valkey":
	default:
		return a, fmt.Errorf("unknown scheme; %w", errAddressForms)
	}
	if !slices.Contains([]string{"", "/", "/0"}, u.Path) {
		return a, errors.New("leave out the database number: it is the whole server that counts")
	}
	port := u.Port()
	a.Addr, err = joinHostPort(u.Hostname(), cmp.Or(port, defaultPort))
	return a, err
}

// joinHostPort is net.JoinHostPort, but refuses an empty host and a port that cannot be dialled.
func joinHostPort(host, port string) (string, error) {
	number, err := strconv.ParseUint(port, 10, 16)
	validPort := err == nil && number != 0
	if host == "" || !validPort {
		return "", fmt.Errorf("the host or port is wrong; %w", errAddressForms)
	}
	return net.JoinHostPort(host, port), nil
}

// parseSentinelURL reads what follows redis+sentinel://. url.Parse refuses a list of
// hosts, so each host is parsed as a URL of its own.
func parseSentinelURL(scheme, rest string) (Address, error) {
	login := ""
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		login = rest[:at+1]
		rest = rest[at+1:]
	}
	hosts, name, _ := strings.Cut(rest, "/")
	if name == "" || strings.ContainsAny(name, "/?") {
		return Address{}, errors.New("name the Sentinels and the primary, as in redis+sentinel://host1,host2:26379/mymaster")
	}
	var a Address
	group := &Sentinel{Name: name}
	for host := range strings.SplitSeq(hosts, ",") {
		var err error
		a, err = parseURL(scheme+"://"+login+host, defaultSentinelPort)
		if err != nil {
			return a, err
		}
		group.Addrs = append(group.Addrs, a.Addr)
	}
	a.Addr = hosts + "/" + name
	a.Sentinel = group
	return a, nil
}
