package conn

import (
	"slices"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]Address{
		"cache":                      {Network: "tcp", Addr: "cache:6379"},
		"[::1]:7000":                 {Network: "tcp", Addr: "[::1]:7000"},
		"valkey://cache/0":           {Network: "tcp", Addr: "cache:6379"},
		"redis://ann:p%40ss@cache:1": {Network: "tcp", Addr: "cache:1", User: "ann", Password: "p@ss"},
		"/run/redis.sock":            {Network: "unix", Addr: "/run/redis.sock"},
		"unix://ann@/run/redis.sock": {Network: "unix", Addr: "/run/redis.sock", User: "ann"},
	} {
		got, err := ParseAddress(text)
		if err != nil || got != want {
			t.Errorf("%s gave %#v, %v", text, got, err)
		}
	}
}

func TestParseSentinelAddress(t *testing.T) {
	a, err := ParseAddress("rediss+sentinel://ann:secret@one,two:5000/main")
	rig.Must(t, err)
	if a.Sentinel.Name != "main" || !slices.Equal(a.Sentinel.Addrs, []string{"one:26379", "two:5000"}) {
		t.Errorf("the group is %+v", a.Sentinel)
	}
	if a.String() != "one,two:5000/main" {
		t.Errorf("the address is shown as %s", a)
	}
	if !slices.Equal(a.Login(), []string{"AUTH", "ann", "secret"}) || a.TLS == nil {
		t.Errorf("the credentials or TLS were lost: %#v", a)
	}
}

func TestBadAddressesAreRefusedWithoutTheirPassword(t *testing.T) {
	for text, want := range map[string]string{
		"redis://:secret@cache:0":        "host or port",
		"redis://:secret@cache:65536":    "host or port",
		"redis://:secret@:6379":          "host or port",
		"redis://:secret@cache/3":        "database number",
		"redis://cache?password=secret":  "not a server's address",
		"redis://:secret@cache:port":     "not a server's address",
		"http://:secret@cache":           "unknown scheme",
		"unix://:secret@redis.sock":      "absolute path",
		"redis+sentinel://:secret@one":   "name the Sentinels",
		"redis+sentinel://:secret@a,/me": "host or port",
	} {
		_, err := ParseAddress(text)
		if err == nil {
			t.Errorf("%s was accepted", text)
			continue
		}
		if !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s gave: %v", text, err)
		}
	}
}

func TestAnotherNodeKeepsTheCredentialsAndHasItsOwnServerName(t *testing.T) {
	first, err := ParseAddress("rediss://ann:secret@first")
	rig.Must(t, err)
	second := first.At("second:7000")
	if !slices.Equal(second.Login(), first.Login()) {
		t.Errorf("the second node logs in with %q", second.Login())
	}
	if first.TLS.ServerName != "first" || second.TLS.ServerName != "second" {
		t.Errorf("the server names are %s and %s", first.TLS.ServerName, second.TLS.ServerName)
	}
}

func TestLogin(t *testing.T) {
	for address, want := range map[Address]string{
		{}:                                "",
		{User: "default"}:                 "",
		{Password: "secret"}:              "AUTH secret",
		{User: "ann", Password: "secret"}: "AUTH ann secret",
		{User: "ann"}:                     "AUTH ann none",
	} {
		if got := strings.Join(address.Login(), " "); got != want {
			t.Errorf("%#v logs in with %q, want %q", address, got, want)
		}
	}
}
