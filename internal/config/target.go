package config

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"redoubt/internal/repo"
	"redoubt/internal/usage"
	"redoubt/transport"
)

// finishPlaces completes the local store, and makes a target of each block that
// the target setting collected.
func (c *Config) finishPlaces() error {
	c.targetDefaults = c.Local
	c.Local.Name = LocalName
	c.Local.Link = transport.Options{URL: FileURL(c.Store), StallTimeout: time.Hour}
	for _, block := range c.targetBlocks {
		target, err := newTarget(c.targetDefaults, block)
		if err != nil {
			return err
		}
		// Buckets of the same name at two providers differ only in the query, which
		// the default name leaves out. The second bucket is named by its whole URL.
		hasDefaultName := target.Name == defaultPlaceName(target.Link.URL)
		if hasDefaultName && c.Place(target.Name) != nil {
			target.Name = target.Link.URL
		}
		if c.isDuplicate(target) {
			return usage.Errorf("%s: %s is given twice, or is the local store; each place needs its own URL and name",
				block[0].where, target.Name)
		}
		c.Targets = append(c.Targets, target)
	}
	return nil
}

// isDuplicate reports whether another place has the target's name or its storage.
func (c *Config) isDuplicate(target Place) bool {
	if c.Place(target.Name) != nil {
		return true
	}
	return slices.ContainsFunc(c.Targets, target.sameAs) || target.sameAs(c.Local)
}

// Target makes a place that the settings do not list. The place gets the same
// defaults as a listed target.
func (c *Config) Target(flag, rawURL string) (Place, error) {
	block := []value{{name: "url", text: rawURL, where: "--" + flag, layer: fromFlag}}
	return newTarget(c.targetDefaults, block)
}

func newTarget(defaults Place, block []value) (Place, error) {
	p := defaults
	p.Policy.Keep = maps.Clone(defaults.Policy.Keep)
	p.Link.NeedParent = true
	p.origins = map[string]layer{}
	if err := apply(p.targetSettings(), block, p.origins); err != nil {
		return p, err
	}
	if p.Link.URL == "" {
		return p, usage.Errorf("%s: this target has no url", block[0].where)
	}
	for _, v := range block {
		if !p.usesSetting(v.name) {
			return p, usage.Errorf("%s: it has no meaning for this kind of target; remove it", v.where)
		}
	}
	if err := p.checkLink(); err != nil {
		return p, usage.Errorf("%s: %w", block[0].where, err)
	}
	if err := p.checkTiers(block); err != nil {
		return p, err
	}
	if p.Name == "" {
		p.Name = defaultPlaceName(p.Link.URL)
	}
	return p, nil
}

// usesSetting is false for an S3 or SSH setting on another kind of target.
func (p Place) usesSetting(name string) bool {
	if _, forS3 := find(p.s3Settings(), name); forS3 {
		return p.IsS3()
	}
	if _, forSSH := find(p.sshSettings(), name); forSSH || name == "host-key" {
		return p.isSSH()
	}
	return true
}

// checkLink checks the transport's settings, but not the files that they name. A
// key that has gone missing fails its own target, and must not stop the other places.
func (p Place) checkLink() error {
	// With a fingerprint, the transport needs no known_hosts file.
	placeholder := "SHA256:" + strings.Repeat("A", 43)
	o := p.Link
	o.S3.CAFile = ""
	o.S3.Profile = ""
	o.SSH = transport.SSHOptions{Fingerprint: cmp.Or(o.SSH.Fingerprint, placeholder)}
	return repo.CheckLink(o)
}

// checkTiers checks that each tier which the target takes is switched on.
func (p Place) checkTiers(block []value) error {
	for _, tier := range p.Policy.Only {
		if _, on := p.Policy.Keep[tier]; on {
			continue
		}
		i := slices.IndexFunc(block, func(v value) bool { return strings.HasPrefix(v.name, "tiers") })
		return usage.Errorf("%s: the target takes the %s tier, which is off; set keep-%s", block[i].where, tier, tier)
	}
	return nil
}

// defaultPlaceName is the URL without its query.
func defaultPlaceName(rawURL string) string {
	name, _, _ := strings.Cut(rawURL, "?")
	return name
}

// SamePlace finds the local store or the target that has p's storage, or returns nil.
func (c *Config) SamePlace(p Place) *Place {
	if p.sameAs(c.Local) {
		return &c.Local
	}
	if i := slices.IndexFunc(c.Targets, p.sameAs); i >= 0 {
		return &c.Targets[i]
	}
	return nil
}
