package alert

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// ValidateURL checks an HTTP address. Its errors never repeat the address, which is a secret.
func ValidateURL(text string) error {
	_, err := parseURL(text, "http", "https")
	return err
}

func parseURL(text, plainScheme, tlsScheme string) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case text == "":
		return nil, errors.New("the URL is missing")
	case err != nil || strings.Contains(text, " "):
		return nil, errors.New("the URL is malformed; look for spaces, a bad port or characters that need %-escapes")
	case u.Scheme != plainScheme && u.Scheme != tlsScheme:
		return nil, fmt.Errorf("the URL must start with %s:// or %s://", plainScheme, tlsScheme)
	case u.Hostname() == "":
		return nil, errors.New("the URL has no host")
	}
	return u, nil
}

// headerLine matches "Name: value", where the value has no control characters but tabs.
var headerLine = regexp.MustCompile("^([\\w!#$%&'*+.^`|~-]+):([^\\x00-\\x08\\x0a-\\x1f\\x7f]*)$")

func (r Receiver) header() (http.Header, error) {
	header := http.Header{}
	for i, line := range r.Headers {
		match := headerLine.FindStringSubmatch(strings.TrimSpace(line))
		if match == nil {
			return nil, fmt.Errorf(`header %d is not one line of the form "Name: value"`, i+1)
		}
		header.Add(match[1], strings.TrimSpace(match[2]))
	}
	defaults := map[string]string{"Content-Type": "application/json", "User-Agent": "redoubt"}
	for name, value := range defaults {
		if header.Get(name) == "" {
			header.Set(name, value)
		}
	}
	return header, nil
}

func (r Receiver) validateHTTP() error {
	if err := ValidateURL(r.address()); err != nil {
		return err
	}
	if r.Type == PagerDuty && r.Secret == "" {
		return errors.New("the secret (the routing key) is missing")
	}
	if _, err := r.header(); err != nil {
		return err
	}
	if _, err := r.tlsConfig(); err != nil {
		return err
	}
	// A template that names an unknown field fails only when it is run.
	_, err := r.payload(testEvent("redis", time.Now()))
	return err
}

func (r Receiver) newRequest(ctx context.Context, body []byte) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, r.address(), bytes.NewReader(body))
	if err != nil {
		return nil, errors.New("the URL is malformed")
	}
	if r.Type == Alertmanager && !strings.HasSuffix(req.URL.Path, alertmanagerPath) {
		req.URL.Path = strings.TrimRight(req.URL.Path, "/") + alertmanagerPath
	}
	req.Header, err = r.header()
	if err != nil {
		return nil, err
	}
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}
	if user := req.URL.User; user != nil && req.Header.Get("Authorization") == "" {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}
	return req, nil
}

func (r Receiver) post(ctx context.Context, body []byte) error {
	return r.postAndCheck(ctx, body, r.checkResponse)
}

func (r Receiver) postAndCheck(ctx context.Context, body []byte, check func(*http.Response) error) error {
	req, err := r.newRequest(ctx, body)
	if err != nil {
		return permanentError{err}
	}
	config, err := r.tlsConfig()
	if err != nil {
		return permanentError{err}
	}
	// The transport is used without an http.Client. A client would turn a redirected
	// POST into a GET that looks like success, and would put the URL in its errors.
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, DisableKeepAlives: true}
	defer transport.CloseIdleConnections()
	resp, err := transport.RoundTrip(req)
	if err != nil {
		if ctx.Err() != nil {
			return fmt.Errorf("no answer in time: %w", ctx.Err())
		}
		return errors.New(r.redact(err.Error()))
	}
	defer resp.Body.Close()
	return check(resp)
}

// checkResponse returns nil for a success. Otherwise the error's type says whether to retry, and when.
func (r Receiver) checkResponse(resp *http.Response) error {
	code := resp.StatusCode
	status := fmt.Sprintf("HTTP %d %s", code, http.StatusText(code))
	switch code / 100 {
	case 2:
		return nil
	case 3:
		return permanentError{fmt.Errorf("%s: redirects are not followed; set the final URL", status)}
	}
	// If the body cannot be read, the status alone explains the failure.
	body, _ := io.ReadAll(io.LimitReader(resp.Body, maxErrorOutput))
	message := status + ": " + r.redact(string(body))
	err := errors.New(strings.TrimSuffix(message, ": "))
	temporary := code >= 500 || code == http.StatusRequestTimeout || code == http.StatusTooManyRequests
	if !temporary {
		return permanentError{err}
	}
	if seconds, _ := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 16); seconds > 0 {
		return throttledError{err, time.Duration(seconds) * time.Second}
	}
	return err
}
