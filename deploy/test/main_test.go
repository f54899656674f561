// Package test tries the image, the chart, the examples and the packages as a
// user would. Run it with `make e2e-deploy`.
package test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// redoubt is the program, built from the checkout.
var redoubt string

func TestMain(m *testing.M) {
	rig.IsolateAWS()
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if strings.HasPrefix(name, "REDOUBT_") && !strings.HasPrefix(name, "REDOUBT_TEST_") {
			_ = os.Unsetenv(name)
		}
	}
	_ = os.Setenv("GOPROXY", "off")

	dir, err := os.MkdirTemp("", "redoubt-bin-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	redoubt = filepath.Join(dir, "redoubt")
	build := exec.Command("go", "-C", rig.Root(), "build", "-trimpath", "-o", redoubt, "./cmd/redoubt")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if _, err := try(build); err != nil {
		panic(err)
	}
	m.Run()
}

func project(path string) string { return filepath.Join(rig.Root(), path) }

// try returns a command's stdout. Its error holds all that was printed.
func try(cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%s: %w\n%s%s", cmd, err, &stdout, &stderr)
	}
	return stdout.String(), nil
}

func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := try(cmd)
	rig.Must(t, err)
	return out
}

// silent runs a command that must succeed and print nothing.
func silent(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	if out, err := cmd.CombinedOutput(); err != nil || len(out) > 0 {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

func tool(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	return exec.Command(rig.Need(t, name), args...)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// glob fails where nothing matches, so that a loop over the names cannot pass by being empty.
func glob(t *testing.T, pattern string) []string {
	t.Helper()
	names, _ := filepath.Glob(pattern)
	if len(names) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	return names
}

// sharedDir is a temporary directory that other users can enter. Its path is
// short, since sockets go below it.
func sharedDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "rd")
	rig.Must(t, err)
	t.Cleanup(func() { rig.Must(t, os.RemoveAll(dir)) })
	rig.Must(t, os.Chmod(dir, 0o755))
	return dir
}
