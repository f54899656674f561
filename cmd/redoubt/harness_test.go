package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"redoubt/agent"
	"redoubt/internal/rig"
)

// The test binary doubles as the program, so that tests run real processes,
// under the race detector too.
func TestMain(m *testing.M) {
	if os.Getenv("RUN_AS_REDOUBT") != "" {
		main()
	}
	rig.IsolateAWS()
	os.Exit(m.Run())
}

const passphrase = "correct horse battery staple"

// operator is one user's machine: a home, a local store and a passphrase.
type operator struct {
	*testing.T
	home, store, passFile string
	env                   []string
}

func newOperator(t *testing.T) *operator {
	t.Helper()
	t.Parallel()
	return machine(t)
}

// machine is newOperator without t.Parallel, for a test's second machine.
func machine(t *testing.T) *operator {
	u := &operator{T: t, home: t.TempDir()}
	u.store = u.path("store")
	u.passFile = u.write("passphrase", passphrase+"\n")
	u.env = slices.DeleteFunc(os.Environ(), func(pair string) bool {
		prefix, _, found := strings.Cut(pair, "_")
		return found && slices.Contains([]string{"REDOUBT", "XDG", "SSH"}, prefix)
	})
	u.setenv(
		"RUN_AS_REDOUBT=1",
		"GORACE=atexit_sleep_ms=0",
		"TZ=UTC",
		"HOME="+u.home,
		"REDOUBT_CONFIG="+u.write("redoubt.yaml", ""),
		"REDOUBT_STORE="+u.store,
		"REDOUBT_PASSPHRASE_FILE="+u.passFile,
		"REDOUBT_RETRY_FOR=0",
		"REDOUBT_REDIS=127.0.0.1:1",
	)
	return u
}

func (u *operator) setenv(pairs ...string) { u.env = append(u.env, pairs...) }

func (u *operator) path(name ...string) string { return filepath.Join(u.home, filepath.Join(name...)) }

func (u *operator) write(name, content string) string {
	return rig.WriteFile(u, u.path(name), []byte(content))
}

func (u *operator) configure(format string, args ...any) {
	u.write("redoubt.yaml", fmt.Sprintf(format, args...))
}

// redis starts a server with some data, and points the program at it.
func (u *operator) redis(args ...string) *rig.Redis {
	r := rig.StartRedis(u, u.TempDir(), args...)
	r.Fill(20)
	u.setenv("REDOUBT_REDIS=" + r.Addr)
	return r
}

// sampleOnly makes backups read a dump, with no server.
func (u *operator) sampleOnly() {
	u.setenv("REDOUBT_REDIS=", "REDOUBT_RDB="+rig.Sample("redis-7.0.rdb"))
}

func (u *operator) command(args ...string) *exec.Cmd {
	self, err := os.Executable()
	rig.Must(u, err)
	cmd := exec.Command(self, args...)
	cmd.Env = u.env
	cmd.Dir = u.home
	return cmd
}

type outcome struct {
	t              *testing.T
	stdout, stderr string
}

// exits runs the program, and fails unless it ends with that code.
func (u *operator) exits(code int, args ...string) outcome {
	u.Helper()
	return u.finish(code, u.command(args...))
}

func (u *operator) finish(code int, cmd *exec.Cmd) outcome {
	u.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	err := cmd.Run()
	if cmd.ProcessState.ExitCode() != code {
		u.Fatalf("redoubt %s: want exit %d, got %v\n%s%s", strings.Join(cmd.Args[1:], " "), code, err, &stdout, &stderr)
	}
	o := outcome{u.T, stdout.String(), stderr.String()}
	o.hides(passphrase, rig.S3SecretKey)
	return o
}

func (u *operator) ok(args ...string) outcome {
	u.Helper()
	return u.exits(0, args...)
}

// says fails unless the output contains every text.
func (o outcome) says(texts ...string) outcome {
	o.t.Helper()
	for _, text := range texts {
		if !strings.Contains(o.stdout+o.stderr, text) {
			o.t.Fatalf("the output lacks %q:\n%s%s", text, o.stdout, o.stderr)
		}
	}
	return o
}

// hides fails if the output contains any of the texts.
func (o outcome) hides(texts ...string) {
	o.t.Helper()
	for _, text := range texts {
		if strings.Contains(o.stdout+o.stderr, text) {
			o.t.Fatalf("the output shows %q:\n%s%s", text, o.stdout, o.stderr)
		}
	}
}

func decode[T any](o outcome) (result T) {
	o.t.Helper()
	if err := json.Unmarshal([]byte(o.stdout), &result); err != nil {
		o.t.Fatalf("%v in:\n%s", err, o.stdout)
	}
	return result
}

func (u *operator) backup(args ...string) agent.BackupResult {
	u.Helper()
	return decode[agent.BackupResult](u.ok(append([]string{"backup", "--json"}, args...)...))
}

func (u *operator) list(args ...string) []agent.Listed {
	u.Helper()
	return decode[[]agent.Listed](u.ok(append([]string{"list", "--json"}, args...)...))
}

// restored restores into a new directory, starts a server there, and returns its digest.
func (u *operator) restored(args ...string) string {
	u.Helper()
	dir := u.TempDir()
	u.ok(append([]string{"restore", "--dir", dir}, args...)...)
	r := rig.StartRedis(u, dir)
	defer r.Kill()
	return r.Fingerprint()
}

// only returns the one file that matches a pattern, and fails if there is not exactly one.
func only(t testing.TB, pattern ...string) string {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(pattern...))
	if len(files) != 1 {
		t.Fatalf("%v matches %v", pattern, files)
	}
	return files[0]
}

// tree maps the files below dir to their content.
func tree(t testing.TB, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	rig.Must(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && !e.IsDir() {
			files[strings.TrimPrefix(path, dir+"/")] = string(rig.ReadFile(t, path))
		}
		return err
	}))
	return files
}

// corrupt flips one bit in the middle of a file, and leaves its hard links alone.
func corrupt(t testing.TB, path string) {
	t.Helper()
	data := rig.ReadFile(t, path)
	data[len(data)/2] ^= 1
	rig.Must(t, os.Remove(path))
	rig.WriteFile(t, path, data)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
