package config

import (
	"cmp"
	"errors"
	"maps"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/repo/catalog"
	"redoubt/internal/usage"
	"redoubt/retention"
	"redoubt/transport"
)

// LocalName is the local store's name in output and for --from.
const LocalName = "local"

// Place is the local store or a target.
type Place struct {
	Name   string
	Policy retention.Policy
	Prune  bool
	// MaxAge is zero unless the target has its own.
	MaxAge time.Duration
	// Link lacks the secrets, which Options adds.
	Link transport.Options

	journal                                       bool
	keyPassphrase, password, accessKey, secretKey Secret
}

// Options gives the transport's settings, with the secrets read anew.
func (p Place) Options() (transport.Options, error) {
	o := p.Link
	o.Bulk = catalog.IsBulk
	secrets := map[*string]Secret{&o.S3.AccessKeyID: p.accessKey, &o.S3.SecretAccessKey: p.secretKey}
	if p.isSSH() {
		secrets = map[*string]Secret{&o.SSH.KeyPassphrase: p.keyPassphrase, &o.SSH.Password: p.password}
	} else {
		o.SSH = transport.SSHOptions{}
	}
	for into, s := range secrets {
		var err error
		if *into, err = s.Read(); err != nil {
			return o, err
		}
	}
	return o, nil
}

func (p Place) isSSH() bool {
	return strings.HasPrefix(p.Link.URL, "sftp:") || strings.HasPrefix(p.Link.URL, "scp:")
}

// Dir is the place's directory, or empty if it is on another machine.
func (p Place) Dir() string {
	if u, err := url.Parse(p.Link.URL); err == nil && u.Scheme == "file" {
		return filepath.Clean(u.Path)
	}
	return ""
}

// is sees through links: a copy must never be counted twice.
func (p Place) is(other Place) bool {
	return p.Link.URL == other.Link.URL || p.Dir() != "" && (p.Dir() == other.Dir() || disk.Same(p.Dir(), other.Dir()))
}

// IsS3 reports whether the place is a bucket.
func (p Place) IsS3() bool { return strings.HasPrefix(p.Link.URL, "s3:") }

func (p *Place) linkSettings() []setting {
	return slices.Concat([]setting{
		{"bandwidth", "", "limit for each target, in bytes a second, such as 10MB", size(&p.Link.Bandwidth)},
		{"retry-for", "30s", "how long to retry a target that fails", duration(&p.Link.RetryFor)},
		{"stall-timeout", "1m", "end a transfer that moves nothing for so long, and retry", period(&p.Link.StallTimeout)},
	}, p.sshSettings())
}

func (p *Place) sshSettings() []setting {
	return slices.Concat([]setting{
		{"ssh-key", "", "private key for SSH targets (default: the agent and ~/.ssh)", path(&p.Link.SSH.KeyFile)},
		{"known-hosts", "", "host keys of SSH targets (default ~/.ssh/known_hosts)", path(&p.Link.SSH.KnownHosts)},
	}, secret("ssh-key-passphrase", "the SSH key's passphrase", &p.keyPassphrase), secret("ssh-password", "the SSH password", &p.password))
}

func (p *Place) keepSettings() []setting {
	return []setting{
		{"keep-hourly", "48h", "how long every backup is kept", p.window(retention.Hourly)},
		{"keep-daily", "60d", "how long one backup a day is kept", p.window(retention.Daily)},
		{"keep-weekly", "off", "how long one backup a week is kept", p.window(retention.Weekly)},
		{"keep-monthly", "off", "how long one backup a month is kept", p.window(retention.Monthly)},
		{"keep-min", "3", "the newest backups that are kept whatever their age", number(&p.Policy.Min, 1, 1_000_000)},
	}
}

func (p *Place) window(tier retention.Tier) kind {
	return kind{arg: "DURATION", set: func(v value) error {
		if strings.EqualFold(v.text, "off") {
			if tier == retention.Hourly {
				return errors.New("it cannot be off; 0 keeps only the keep-min newest, and a target can leave it out with tiers")
			}
			delete(p.Policy.Keep, tier)
			return nil
		}
		d, err := ParseDuration(v.text)
		if d > 0 && d < day && tier != retention.Hourly {
			return expected(v.text, "at least a day; m means minutes, and mo months")
		}
		p.Policy.Keep[tier] = d
		return err
	}}
}

// targetSettings are the keys of one target's block in the file.
func (p *Place) targetSettings() []setting {
	return slices.Concat([]setting{
		{name: "url", kind: text("", &p.Link.URL)},
		{name: "name", kind: scalar("", &p.Name, parseName)},
		{name: "tiers", kind: repeated(&p.Policy.Only, func(t *retention.Tier) kind { return choice(t, retention.Tiers()...) })},
		{name: "prune", kind: boolean(&p.Prune)},
		{name: "journal", kind: boolean(&p.journal)},
		{name: "max-age", kind: period(&p.MaxAge)},
		{name: "host-key", kind: text("", &p.Link.SSH.Fingerprint)},
	}, p.keepSettings(), p.linkSettings(), p.s3Settings())
}

func (p *Place) s3Settings() []setting {
	s3 := &p.Link.S3
	return slices.Concat([]setting{
		{name: "profile", kind: text("", &s3.Profile)},
		{name: "ca-file", kind: path(&s3.CAFile)},
		{name: "storage-class", kind: text("", &s3.StorageClass)},
		{name: "sse", kind: choice(&s3.SSE, "AES256", "aws:kms")},
		{name: "kms-key-id", kind: text("", &s3.KMSKeyID)},
		{name: "lock-for", kind: duration(&s3.LockFor)},
		{name: "lock-mode", kind: choice(&s3.LockMode, "governance", "compliance")},
		{name: "part-size", kind: size(&s3.PartSize)},
		{name: "read-back", kind: boolean(&s3.ReadBack)},
	}, secret("access-key", "", &p.accessKey), secret("secret-key", "", &p.secretKey))
}

func (c *Config) finishPlaces() error {
	c.defaults = c.Local
	c.Local.Name = LocalName
	c.Local.Link = transport.Options{URL: FileURL(c.Store), StallTimeout: time.Hour}
	for _, block := range c.targets {
		target, err := newTarget(c.defaults, block)
		if err != nil {
			return err
		}
		// Buckets of one name at two providers differ only in the query.
		if c.Place(target.Name) != nil && target.Name == placeName(target.Link.URL) {
			target.Name = target.Link.URL
		}
		if slices.ContainsFunc(c.Targets, target.is) || c.Place(target.Name) != nil || target.is(c.Local) {
			return usage.Errorf("%s: %s is given twice, or is the local store; each place needs its own URL and name", block[0].where, target.Name)
		}
		c.Targets = append(c.Targets, target)
	}
	return nil
}

func newTarget(defaults Place, block []value) (Place, error) {
	p := defaults
	p.Policy.Keep, p.Link.NeedParent = maps.Clone(p.Policy.Keep), true
	if err := apply(p.targetSettings(), block, map[string]layer{}); err != nil {
		return p, err
	}
	if p.Link.URL == "" {
		return p, usage.Errorf("%s: this target has no url", block[0].where)
	}
	for _, v := range block {
		_, s3Key := find(p.s3Settings(), v.name)
		_, sshKey := find(p.sshSettings(), v.name)
		if s3Key && !p.IsS3() || (sshKey || v.name == "host-key") && !p.isSSH() {
			return p, usage.Errorf("%s: it has no meaning for this kind of target; remove it", v.where)
		}
	}
	if err := p.checkLink(); err != nil {
		return p, usage.Errorf("%s: %w", block[0].where, err)
	}
	for _, tier := range p.Policy.Only {
		if _, on := p.Policy.Keep[tier]; !on {
			v := block[slices.IndexFunc(block, func(v value) bool { return strings.HasPrefix(v.name, "tiers") })]
			return p, usage.Errorf("%s: the target takes the %s tier, which is off; set keep-%s", v.where, tier, tier)
		}
	}
	p.Name = cmp.Or(p.Name, placeName(p.Link.URL))
	return p, nil
}

// checkLink checks the settings, but not the files that they name: a key that
// has gone missing fails its own target, and must not stop the other places.
func (p Place) checkLink() error {
	o := p.Link
	o.S3.CAFile, o.S3.Profile = "", ""
	o.SSH = transport.SSHOptions{Fingerprint: cmp.Or(o.SSH.Fingerprint, "SHA256:"+strings.Repeat("A", 43))}
	store, err := transport.Open(o)
	if err != nil {
		return err
	}
	return store.Close()
}

// Place finds the local store or a target by its name or URL.
func (c *Config) Place(name string) *Place {
	if name == LocalName {
		return &c.Local
	}
	for i, p := range c.Targets {
		if p.Name == name || p.Link.URL == name {
			return &c.Targets[i]
		}
	}
	return nil
}

// Target makes a place that the settings do not list, with their defaults.
func (c *Config) Target(flag, rawURL string) (Place, error) {
	return newTarget(c.defaults, []value{{name: "url", text: rawURL, where: "--" + flag, layer: fromFlag}})
}

func placeName(rawURL string) string {
	name, _, _ := strings.Cut(rawURL, "?")
	return name
}

// FileURL is the URL of a directory.
func FileURL(dir string) string { return (&url.URL{Scheme: "file", Path: dir}).String() }
