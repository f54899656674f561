package config

import (
	"errors"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"redoubt/internal/disk"
	"redoubt/internal/repo/catalog"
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
	// MaxAge is zero unless the target sets its own max-age.
	MaxAge time.Duration
	// Link lacks the secrets, which Options adds.
	Link transport.Options

	journal bool
	// origins has the settings of a target's own block.
	origins map[string]layer

	keyPassphrase, password, accessKey, secretKey Secret
}

// Options returns the transport's settings, with the secrets read anew.
func (p Place) Options() (transport.Options, error) {
	o := p.Link
	o.Bulk = catalog.IsBulk
	var err error
	if p.isSSH() {
		o.SSH.KeyPassphrase, err = p.keyPassphrase.Read()
		if err != nil {
			return o, err
		}
		o.SSH.Password, err = p.password.Read()
		return o, err
	}
	o.SSH = transport.SSHOptions{}
	o.S3.AccessKeyID, err = p.accessKey.Read()
	if err != nil {
		return o, err
	}
	o.S3.SecretAccessKey, err = p.secretKey.Read()
	return o, err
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

// sameAs reports whether two places are the same storage. It follows symbolic
// links, because a copy must never be counted twice.
func (p Place) sameAs(other Place) bool {
	if p.Link.URL == other.Link.URL {
		return true
	}
	dir := p.Dir()
	if dir == "" {
		return false
	}
	return dir == other.Dir() || disk.Same(dir, other.Dir())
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
	},
		secret("ssh-key-passphrase", "the SSH key's passphrase", &p.keyPassphrase),
		secret("ssh-password", "the SSH password", &p.password),
	)
}

func (p *Place) keepSettings() []setting {
	return []setting{
		{"keep-hourly", "48h", "how long every backup is kept", p.keepPeriod(retention.Hourly)},
		{"keep-daily", "60d", "how long one backup a day is kept", p.keepPeriod(retention.Daily)},
		{"keep-weekly", "off", "how long one backup a week is kept", p.keepPeriod(retention.Weekly)},
		{"keep-monthly", "off", "how long one backup a month is kept", p.keepPeriod(retention.Monthly)},
		{"keep-min", "3", "the newest backups that are kept whatever their age", number(&p.Policy.Min, 1, 1_000_000)},
	}
}

// keepPeriod is the setting for how long the backups of a tier are kept, or "off".
func (p *Place) keepPeriod(tier retention.Tier) kind {
	return kind{arg: "DURATION", set: func(v value) error {
		if strings.EqualFold(v.text, "off") {
			if tier == retention.Hourly {
				return errors.New("it cannot be off; 0 keeps only the keep-min newest, and a target can leave it out with tiers")
			}
			delete(p.Policy.Keep, tier)
			return nil
		}
		d, err := ParseDuration(v.text)
		underADay := d > 0 && d < day
		if underADay && tier != retention.Hourly {
			return expected(v.text, "at least a day; m means minutes, and mo months")
		}
		p.Policy.Keep[tier] = d
		return err
	}}
}

// targetSettings are the keys of one target's block in the file.
func (p *Place) targetSettings() []setting {
	tier := func(into *retention.Tier) kind { return choice(into, retention.Tiers()...) }
	return slices.Concat([]setting{
		{name: "url", kind: text("", &p.Link.URL)},
		{name: "name", kind: scalar("", &p.Name, parseName)},
		{name: "tiers", kind: repeated(&p.Policy.Only, tier)},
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

// FileURL is the URL of a directory.
func FileURL(dir string) string { return (&url.URL{Scheme: "file", Path: dir}).String() }
