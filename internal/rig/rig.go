// Package rig starts the real programs that tests run against. Each listens on
// loopback only, lives in a temporary directory and ends with its test.
package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

// Root is the top of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Sample is the path of a dump or AOF directory that a real server wrote.
func Sample(name string) string { return filepath.Join(Root(), "testdata", "samples", name) }

// Need returns the path of a program. A missing program skips the test, or fails it
// when REDOUBT_TEST_STRICT is set, as it is under make. With -short, every test
// that needs an outside program is skipped.
func Need(t testing.TB, program string) string {
	t.Helper()
	if testing.Short() {
		t.Skipf("it needs %s, and -short runs no outside program", program)
	}
	for _, name := range []string{filepath.Join(Root(), ".tools", program), program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("REDOUBT_TEST_STRICT") != "" {
		t.Fatalf("%s is not installed", program)
	}
	t.Skipf("%s is not installed; run make test or make e2e", program)
	return ""
}

// Slow skips a test under -short, which must stay quick enough to run after each edit.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("it takes seconds, and -short runs only the quick tests")
	}
}

// IsolateAWS keeps the AWS SDK, here and in child processes, away from real
// credentials and the metadata service. Call it from TestMain.
func IsolateAWS() {
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if strings.HasPrefix(name, "AWS_") {
			_ = os.Unsetenv(name)
		}
	}
	for name, value := range map[string]string{
		"AWS_EC2_METADATA_DISABLED":   "true",
		"AWS_ACCESS_KEY_ID":           S3AccessKey,
		"AWS_SECRET_ACCESS_KEY":       S3SecretKey,
		"AWS_ENDPOINT_URL":            "http://127.0.0.1:1",
		"AWS_CONFIG_FILE":             os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		_ = os.Setenv(name, value)
	}
}

// These are the static keys of every test S3 server.
const (
	S3AccessKey = "redoubt-test"
	S3SecretKey = "redoubt-test-secret"
)

// WaitFor polls until done is true, and fails the test after a minute.
func WaitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Rounds is how often a random test repeats. It returns long under `make soak`, and otherwise short.
func Rounds(short, long int) int {
	if os.Getenv("REDOUBT_TEST_LONG") != "" {
		return long
	}
	return short
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WriteFile writes a private file, with its directories, and returns its path.
func WriteFile(t testing.TB, path string, data []byte) string {
	t.Helper()
	Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	Must(t, os.WriteFile(path, data, 0o600))
	return path
}

// ReadFile returns a file's content.
func ReadFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	Must(t, err)
	return data
}
