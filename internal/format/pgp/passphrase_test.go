package pgp

import (
	"regexp"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func TestPassphraseMeansTheSameToGPG(t *testing.T) {
	files := []string{
		"hunter2", "hunter2\n", " hunter2\t \n", "pässwörd\n", "\xE4\x80\x01", strings.Repeat("x", maxPassphrase) + "\n",
	}
	for _, file := range files {
		passphrase, err := ParsePassphrase([]byte(file))
		rig.Must(t, err)
		sealed, err := gpg(t, []byte(file), []byte("data"), "--symmetric")
		rig.Must(t, err)
		if got, err := decrypt(sealed, passphrase); string(got) != "data" || err != nil {
			t.Errorf("%.20q: got %q, %v", file, got, err)
		}
	}
}

func TestAmbiguousPassphrasesAreRefused(t *testing.T) {
	for file, cause := range map[string]string{
		"": "empty", "\n": "empty", "hunter2\r\n": "carriage return", "hunter2\n\n": "more than one line",
		"hunter2\nmore": "more than one line", "hunter2\x00x": "NUL", "\xEF\xBB\xBFhunter2": "byte-order mark",
		"\xFF\xFEh\x00": "UTF-16", "h\x00u\x00": "UTF-16", strings.Repeat("hunter2", 1000): "too long",
	} {
		_, err := ParsePassphrase([]byte(file))
		expectError(t, err, cause)
		if err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the error shows the secret: %v", err)
		}
	}
}

func TestGeneratedPassphrases(t *testing.T) {
	shape := regexp.MustCompile(`^([^-ilou]{4}-){6}[^-ilou]{4}$`)
	seen := map[string]bool{}
	letters := map[rune]bool{}
	for range 200 {
		p := GeneratePassphrase()
		_, err := ParsePassphrase([]byte(p))
		wellFormed := err == nil && shape.MatchString(p)
		if !wellFormed || seen[p] {
			t.Fatalf("got %q, seen before: %t, %v", p, seen[p], err)
		}
		seen[p] = true
		for _, letter := range strings.ReplaceAll(p, "-", "") {
			letters[letter] = true
		}
	}
	if len(letters) != 32 {
		t.Errorf("%d different characters, want 32", len(letters))
	}
}
