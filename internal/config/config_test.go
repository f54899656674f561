package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"

	"redoubt/internal/rig"
	"redoubt/internal/usage"
	"redoubt/retention"
)

func load(t *testing.T, file string, args ...string) (*Config, error) {
	t.Helper()
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags := Bind(set)
	path := rig.WriteFile(t, filepath.Join(t.TempDir(), "c.yaml"), []byte(file))
	rig.Must(t, set.Parse(append(args, "--config", path)))
	return flags.Load()
}

func TestPrecedence(t *testing.T) {
	t.Setenv("REDOUBT_KEEP_DAILY", "20d")
	t.Setenv("REDOUBT_KEEP_MIN", "5")
	t.Setenv("REDOUBT_TARGET", "file:///a b,file:///c")
	t.Setenv("REDOUBT_PORT", "tcp://127.0.0.1:1") // Kubernetes sets such variables.
	c, err := load(t, "keep-daily: 10d\nkeep-hourly: 1h\nkeep-min: 4\ntarget: file:///x\nstore: here", "--keep-min", "6")
	rig.Must(t, err)
	got := fmt.Sprint(c.Targets[1].Policy, c.Targets[0].Name, len(c.Targets))
	if got != "{map[daily:480h0m0s hourly:1h0m0s] [] 6}file:///a b2" {
		t.Errorf("got %s", got)
	}
	if want := filepath.Join(filepath.Dir(c.File), "here"); c.Store != want {
		t.Errorf("the store is %s, want %s", c.Store, want)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	const file = "# für später\nname: prod\ntargets:\n  - url: file:///a\n    tiers: [daily]\n" +
		"    keep-daily: &long 1 year\nkeep-monthly: *long\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(file)
	rig.Must(t, err)
	for _, text := range []string{
		file,
		"\ufeff" + file,
		strings.ReplaceAll(file, "\n", "\r\n"),
		utf16,
		"---\n" + file,
		strings.ReplaceAll(file, "ü", "\xfc"),
	} {
		c, err := load(t, text)
		rig.Must(t, err)
		p := c.Targets[0].Policy
		keepsAYear := p.Keep[retention.Daily] == 366*day && p.Keep[retention.Monthly] == 366*day
		policyIsRight := keepsAYear && len(p.Takes()) == 1
		if c.Name != "prod" || !policyIsRight {
			t.Errorf("%q gave %s %v", text, c.Name, p)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for file, want := range map[string]string{
		"name: a\nkeep_dayly: 3d":                            "c.yaml:2: keep_dayly: no such setting; did you mean keep-daily?",
		"\n\nkeep-daily: 60":                                 "c.yaml:3: keep-daily: \"60\" is not valid; give a number with a unit",
		"keep-monthly: 12m":                                  "m means minutes",
		"schedule: 0 3 * *":                                  "five cron fields",
		"heartbeat: ftp://hunter2":                           "c.yaml:1: heartbeat",
		"alerts:\n- {type: pagerduty, routing-key: hunter2}": "routing-key-file",
		"alerts:\n- type: slack":                             "c.yaml:2",
		"name:\u00a0a":                                       "non-breaking space",
		"keep-min: 0":                                        "from 1 to",
		"name: [a, b]":                                       "takes one value",
		"name:\n  a: b":                                      "check the indentation",
		"name:":                                              "has no value",
		"name:prod":                                          "space after the colon",
		"name: a\nname: b":                                   "already defined",
		"passphrase: hunter2":                                "set passphrase-file",
		"redis: 'redis://u:hunter2@h:port'":                  "c.yaml:1: redis",
		"redis: 'redis://u:hunter2@h\nname: x":               "not valid YAML",
		"bandwidth: 1,5MB":                                   "1.5MB",
		"target:\n- url: file:///a\n  teirs: daily":          "c.yaml:3: teirs: no such setting; did you mean tiers?",
		"target:\n- url: file:///a\n  tiers: [weekly]":       "set keep-weekly",
		"target:\n- url: file:///a\n  storage-class: COLD":   "no meaning",
		"target:\n- name: a":                                 "has no url",
		"target: [file:///a, file:///a]":                     "given twice",
		"store: /a\ntarget: file:///a/.":                     "the local store",
		"target: ftp://h/a":                                  "c.yaml:1",
		"target:\n- {url: 's3://b/p', secret-key: hunter2}":  "secret-key-file",
		"name: &a [*a]":                                      "more than 10000",
	} {
		_, err := load(t, file)
		if !usage.Is(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
			continue
		}
		if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: the error shows the secret: %v", file, err)
		}
	}
	t.Setenv("REDOUBT_KEEP_DAILLY", "9d")
	if _, err := load(t, ""); err == nil || !strings.Contains(err.Error(), "did you mean REDOUBT_KEEP_DAILY") {
		t.Errorf("got %v", err)
	}
}

func TestParseDuration(t *testing.T) {
	for _, text := range []string{"48h", "2d", "2 days", "1d24h", "2D", "2880m", "1.5d 12hrs"} {
		if d, err := ParseDuration(text); d != 2*day {
			t.Errorf("%q gave %v, %v", text, d, err)
		}
	}
	for _, text := range []string{"", "2", "-2d", "2x", "d", "9999y", "1,5d"} {
		if d, err := ParseDuration(text); err == nil {
			t.Errorf("%q gave %v", text, d)
		}
	}
}

func TestParseTime(t *testing.T) {
	now := time.Date(2026, 12, 21, 12, 0, 0, 0, time.FixedZone("", 3600))
	for _, text := range []string{
		"2026-12-21 10:00", "2026-12-21T10:00:00", "2026-12-21T09:00:00Z", "2026-12-21 09:00 UTC", "2026-12-21 04:00 -05:00",
		"2026-12-21 11:00:00 +0200", "2h ago", "2 hours ago", "20261221T090000Z", "@1797843600",
	} {
		if at, err := ParseTime(text, now); !at.Equal(now.Add(-2 * time.Hour)) {
			t.Errorf("%q gave %v, %v", text, at, err)
		}
	}
	for _, text := range []string{"", "01/02/2026", "2026-12-21 09:00 EST", "2026-13-01", "2 ago"} {
		if at, err := ParseTime(text, now); err == nil {
			t.Errorf("%q gave %v", text, at)
		}
	}
}

// The manual must name every setting.
func TestSettingsAreDocumented(t *testing.T) {
	pages, _ := filepath.Glob(filepath.Join(rig.Root(), "docs", "*.md"))
	var manual string
	for _, page := range pages {
		manual += string(rig.ReadFile(t, page))
	}
	c := newConfig()
	for _, s := range slices.Concat(c.settings(), c.Local.targetSettings(), new(Alert).settings()) {
		if !s.envOnly && !strings.Contains(manual, "`"+s.name+"`") {
			t.Errorf("docs/ does not mention `%s`", s.name)
		}
	}
}
