package transport

import (
	"cmp"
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
	if o.Bandwidth < 0 || o.RetryFor < 0 || o.StallTimeout < 0 {
		return nil, errors.New("bandwidth, retry period and stall timeout cannot be negative")
	}
	o.StallTimeout = cmp.Or(o.StallTimeout, time.Minute)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.Bulk == nil {
		o.Bulk = func(string) bool { return true }
	}
	u, err := parseURL(o.URL)
	if err != nil {
		return nil, err
	}
	var b backend
	switch u.Scheme {
	case "file":
		b, err = openDirectory(u, o.NeedParent)
	case "s3":
		b, err = openBucket(u, o.S3, o.Bulk)
	case "sftp", "scp":
		b, err = openHost(u, o.SSH, o.Bulk)
	case "":
		err = errors.New("the URL has no scheme; " + urlForms)
	default:
		err = fmt.Errorf("unknown scheme %q; %s", u.Scheme, urlForms)
	}
	if err != nil {
		return nil, err
	}
	return &store{backend: b, policy: newPolicy(o)}, nil
}

// parseURL never quotes its input, which may hold a password.
func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil {
		return nil, errors.New("the URL is malformed (it takes no password, a port is a number, and % is written %25); " + urlForms)
	}
	if _, has := u.User.Password(); has {
		return nil, errors.New("the URL holds a password, which would show in logs and process lists; give it through a file or the environment")
	}
	if strings.Contains(text, "#") {
		return nil, errors.New("the URL holds a #; write it as %23")
	}
	if strings.ContainsFunc(u.Path, unicode.IsControl) {
		return nil, errors.New("the URL's path holds a control character")
	}
	return u, nil
}

// parameters returns the URL's query, which may hold each known name once.
func parameters(u *url.URL, known ...string) (url.Values, error) {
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
