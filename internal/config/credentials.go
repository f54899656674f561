package config

import (
	"cmp"
	"slices"

	"redoubt/internal/redis/conn"
	"redoubt/internal/usage"
	"redoubt/internal/warning"
)

// This file decides which login and which TLS settings go to which server.

// sentinelLogin is the login of one group's Sentinels.
type sentinelLogin struct {
	user     string
	password Secret
}

// credentials are the settings for one address, with the secrets not read yet.
type credentials struct {
	password  Secret
	sentinels sentinelLogin
	certName  string
}

func (c *Config) sourceAddress() (conn.Address, error) {
	if c.tlsServerName != "" && c.Redis.TLS == nil {
		return c.Redis, usage.Errorf("tls-server-name is set, but the address of Redis does not ask for TLS; start it with rediss://")
	}
	return c.withCredentials(c.Redis, credentials{c.RedisPassword, c.sentinels, c.tlsServerName})
}

// withCredentials reads the passwords and the TLS files, and adds them to the address.
func (c *Config) withCredentials(a conn.Address, given credentials) (conn.Address, error) {
	password, err := given.password.Read()
	if err != nil {
		return a, err
	}
	a.Password = cmp.Or(password, a.Password)
	if a.Sentinel != nil {
		group := *a.Sentinel
		group.User = given.sentinels.user
		group.Password, err = given.sentinels.password.Read()
		if err != nil {
			return a, err
		}
		a.Sentinel = &group
	}
	// The TLS files are not applied to another server that is addressed without TLS.
	if a.TLS == nil && a.Addr != c.Redis.Addr {
		return a, nil
	}
	a.TLS, err = c.RedisTLS.Load(a)
	if err != nil {
		return a, usage.Errorf("%w", err)
	}
	if given.certName == "" {
		return a, nil
	}
	a.CertName = given.certName
	return a.KnownAs(given.certName), nil
}

// Destination reads the address that a restore writes into. The Redis password and the TLS
// name in the settings belong to one server, and go to another only if the user asks.
func (c *Config) Destination(text string) (conn.Address, warning.List, error) {
	a, err := conn.ParseAddress(text)
	if err != nil {
		return a, nil, usage.Errorf("--into: %w", err)
	}
	if a.Password != "" {
		return a, nil, usage.Errorf("--into: %w; use --into-password-file or REDOUBT_INTO_PASSWORD", errPasswordInFlag)
	}
	sameServer := a.Addr == c.Redis.Addr
	given := credentials{password: c.intoPassword}
	mayUseRedisPassword := sameServer || c.meantForDestination(c.RedisPassword.layer)
	if mayUseRedisPassword && !c.intoPassword.IsSet() {
		given.password = c.RedisPassword
	}
	if sameServer && a.User == "" && !c.intoPassword.IsSet() {
		a.User = c.Redis.User
		a.Password = c.Redis.Password
	}
	if sameServer || c.hasSourcesSentinels(a) || c.meantForDestination(c.origins["tls-server-name"]) {
		given.certName = c.tlsServerName
	}

	var warnings warning.List
	if a.Sentinel != nil {
		a.Sentinel.FlagPrefix = "into-"
		given.sentinels, a.Sentinel.Borrowed = c.destinationSentinels(a)
	}
	if a.Sentinel != nil && a.Sentinel.Borrowed {
		warnings.Addf("the Sentinels of --into are not those of the settings, and get their password if they demand a login; " +
			"give --into-sentinel-password-file to prevent that")
	}
	a, err = c.withCredentials(a, given)
	return a, warnings, err
}

// meantForDestination reports whether a setting of the source was given for --into. It was if
// the settings name no source, or if it is on this command line.
func (c *Config) meantForDestination(origin layer) bool {
	return !c.Given("redis") || origin == fromFlag
}

// hasSourcesSentinels reports whether all Sentinels of an address are among those of the source.
func (c *Config) hasSourcesSentinels(a conn.Address) bool {
	if a.Sentinel == nil || c.Redis.Sentinel == nil {
		return false
	}
	isForeign := func(addr string) bool { return !slices.Contains(c.Redis.Sentinel.Addrs, addr) }
	return !slices.ContainsFunc(a.Sentinel.Addrs, isForeign)
}

// destinationSentinels chooses the login for the Sentinels of --into. borrowed says that it
// holds a password that was given for other Sentinels.
func (c *Config) destinationSentinels(a conn.Address) (login sentinelLogin, borrowed bool) {
	if c.intoSentinels.password.IsSet() {
		return c.intoSentinels, false
	}
	login = c.sentinels
	login.user = cmp.Or(c.intoSentinels.user, login.user)
	hasNoOtherUse := c.Redis.Sentinel == nil
	meant := hasNoOtherUse || c.hasSourcesSentinels(a) || c.meantForDestination(login.password.layer)
	return login, login.password.IsSet() && !meant
}
