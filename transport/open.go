package transport

import (
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"
)

const urlForms = "use s3://bucket/prefix, sftp://user@host/path, scp://user@host/path or file:///path"

// Open checks the options and returns their Store. It writes nothing and touches
// no network: connections are made when they are first needed.
func Open(o Options) (Store, error) {
	if err := o.checkLimits(); err != nil {
		return nil, err
	}
	o.setDefaults()
	u, err := parseURL(o.URL)
	if err != nil {
		return nil, err
	}
	b, err := openBackend(u, o)
	if err != nil {
		return nil, err
	}
	return &store{backend: b, policy: newPolicy(o)}, nil
}

func (o *Options) checkLimits() error {
	negativeDuration := o.RetryFor < 0 || o.StallTimeout < 0
	if o.Bandwidth < 0 || negativeDuration {
		return errors.New("bandwidth, retry period and stall timeout cannot be negative")
	}
	return nil
}

func (o *Options) setDefaults() {
	if o.StallTimeout == 0 {
		o.StallTimeout = time.Minute
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	if o.Bulk == nil {
		o.Bulk = func(string) bool { return true }
	}
}

func openBackend(u *url.URL, o Options) (backend, error) {
	switch u.Scheme {
	case "file":
		return openDirectory(u, o.NeedParent)
	case "s3":
		return openBucket(u, o.S3, o.Bulk)
	case "sftp", "scp":
		return openHost(u, o.SSH, o.Bulk)
	case "":
		return nil, errors.New("the URL has no scheme; " + urlForms)
	default:
		return nil, fmt.Errorf("unknown scheme %q; %s", u.Scheme, urlForms)
	}
}

// parseURL never quotes the URL in an error, because the URL may hold a password.
func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil {
		return nil, errors.New("the URL is malformed " +
			"(it takes no password, a port is a number, and % is written %25); " + urlForms)
	}
	if _, has := u.User.Password(); has {
		return nil, errors.New("the URL holds a password, which would show in logs and process lists; " +
			"give it through a file or the environment")
	}
	if strings.Contains(text, "#") {
		return nil, errors.New("the URL holds a #; write it as %23")
	}
	if strings.ContainsFunc(u.Path, unicode.IsControl) {
		return nil, errors.New("the URL's path holds a control character")
	}
	return u, nil
}

// parseParameters returns the URL's query, which may hold each known name once.
func parseParameters(u *url.URL, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, errors.New("the URL's parameters are malformed; write ?name=value&name=value")
	}
	for name, values := range query {
		switch {
		case len(known) == 0:
			return nil, fmt.Errorf("unknown URL parameter %q: %s:// takes none; write a ? in a path as %%3F", name, u.Scheme)
		case !slices.Contains(known, name):
			return nil, fmt.Errorf("unknown URL parameter %q: %s:// takes %s", name, u.Scheme, strings.Join(known, ", "))
		case len(values) > 1:
			return nil, fmt.Errorf("the URL parameter %q is given twice", name)
		}
	}
	return query, nil
}
