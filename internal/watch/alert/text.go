package alert

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// maxErrorOutput is how many bytes of a command's output or a server's answer
	// are read for an error message.
	maxErrorOutput = 4096
	// maxRedacted is how many bytes of that output the error message shows.
	maxRedacted = 300
	// minSecretWord is the length from which a word of a URL or a header counts as
	// a secret. Hiding shorter words would hide ordinary words too.
	minSecretWord = 6
)

var anyURL = regexp.MustCompile(`\w+://\S+`)

// redact makes the output of a server or a command safe for a log: one short line
// without URLs or secrets. Servers and tools often repeat the request that they reject.
func (r Receiver) redact(text string) string {
	text = anyURL.ReplaceAllString(text, "[URL]")
	for _, secret := range r.secrets() {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	return truncate(collapseSpacesAndControls(text), maxRedacted)
}

// secrets lists the words of the receiver's settings that must not be logged. The
// longest come first, because one secret can contain another.
func (r Receiver) secrets() []string {
	secrets := []string{r.Secret}
	parts := slices.Clone(r.Headers)
	if u, err := url.Parse(r.URL); err == nil {
		password, _ := u.User.Password()
		secrets = append(secrets, password)
		parts = append(parts, u.Path, u.EscapedPath(), u.RawQuery)
		for _, values := range u.Query() {
			parts = append(parts, values...)
		}
	}
	isSeparator := func(c rune) bool { return strings.ContainsRune("/&=: ", c) }
	for _, part := range parts {
		for _, word := range strings.FieldsFunc(part, isSeparator) {
			if len(word) >= minSecretWord {
				secrets = append(secrets, word)
			}
		}
	}
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	return secrets
}

// truncate makes text valid UTF-8 of at most limit bytes.
func truncate(text string, limit int) string {
	const ellipsis = "…"
	text = strings.ToValidUTF8(text, "\uFFFD")
	if len(text) <= limit {
		return text
	}
	end := limit - len(ellipsis)
	for !utf8.RuneStart(text[end]) {
		end--
	}
	return text[:end] + ellipsis
}

// collapseSpacesAndControls puts text on one line. Each run of white space and
// control characters becomes one space.
func collapseSpacesAndControls(text string) string {
	words := strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	return strings.Join(words, " ")
}
