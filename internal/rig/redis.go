package rig

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"
)

// Redis is a running server and a client for it.
type Redis struct {
	*Process
	*redis.Client
	Addr string
	Port int
	Dir  string

	binary string
	args   []string
	// launcher is a program that runs the server, with its arguments. It is mostly empty.
	launcher []string
}

// RedisBinary is the server under test: redis-server, or REDOUBT_TEST_SERVER.
func RedisBinary(t testing.TB) string {
	t.Helper()
	return Need(t, cmp.Or(os.Getenv("REDOUBT_TEST_SERVER"), "redis-server"))
}

// RedisCommand runs the server under test with just these arguments.
func RedisCommand(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	return exec.Command(RedisBinary(t), args...)
}

// versionLines maps each server binary to what it prints for --version.
var versionLines sync.Map

// RedisBefore7 reports whether the server under test is older than Redis 7.0.
func RedisBefore7(t testing.TB) bool {
	t.Helper()
	return isBefore7(t, RedisBinary(t))
}

func isBefore7(t testing.TB, binary string) bool {
	t.Helper()
	line, known := versionLines.Load(binary)
	if !known {
		printed, err := exec.Command(binary, "--version").Output()
		Must(t, err)
		line = string(printed)
		versionLines.Store(binary, line)
	}
	return regexp.MustCompile(` v=[1-6]\.`).MatchString(line.(string))
}

// Knows reports whether the server has a command.
func (r *Redis) Knows(command string) bool {
	r.t.Helper()
	details, err := r.Run("COMMAND", "INFO", command).Slice()
	Must(r.t, err)
	return details[0] != nil
}

// Context ends with the test.
func (r *Redis) Context() context.Context { return r.t.Context() }

// StartRedis starts a server on dir, without save points unless args set some,
// and waits until it has loaded its data.
func StartRedis(t testing.TB, dir string, args ...string) *Redis {
	t.Helper()
	r := newRedis(t, dir, args)
	r.start(t)
	return r
}

func newRedis(t testing.TB, dir string, args []string) *Redis {
	t.Helper()
	r := &Redis{Port: FreePort(t), Dir: dir, binary: RedisBinary(t), args: args}
	r.Addr = "127.0.0.1:" + strconv.Itoa(r.Port)
	r.Client = redis.NewClient(&redis.Options{Addr: r.Addr, Protocol: 2, ReadTimeout: -1, DisableIdentity: true})
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func (r *Redis) start(t testing.TB) {
	t.Helper()
	defaults := []string{
		"--bind", "127.0.0.1", "--port", strconv.Itoa(r.Port), "--dir", r.Dir, "--save", "",
		"--repl-diskless-sync-delay", "0",
	}
	// Older servers allow DEBUG anyway, and do not start with this setting.
	if !isBefore7(t, r.binary) {
		defaults = append(defaults, "--enable-debug-command", "yes")
	}
	words := slices.Concat(r.launcher, []string{r.binary}, defaults, r.args)
	r.Process = Start(t, exec.Command(words[0], words[1:]...))
	r.WaitListening(r.Addr)
	WaitFor(t, "redis to load", func() bool {
		if r.Exited() {
			t.Fatal("redis exited while loading")
		}
		err := r.Ping(context.Background()).Err()
		// These two refusals come from a server that is ready.
		readyButRefusing := redis.HasErrorPrefix(err, "NOAUTH") || redis.HasErrorPrefix(err, "MISCONF")
		return err == nil || readyButRefusing
	})
}

// Restart stops the server cleanly, if it runs, and starts it on the same port.
func (r *Redis) Restart() {
	r.t.Helper()
	r.Stop()
	r.start(r.t)
}

// Stop shuts the server down as a service manager would.
func (r *Redis) Stop() {
	r.t.Helper()
	if !r.Exited() {
		r.Signal(os.Interrupt)
		r.ExitCode()
	}
}

// Run sends one command and fails the test on an error.
func (r *Redis) Run(args ...string) *redis.Cmd {
	r.t.Helper()
	words := make([]any, len(args))
	for i, arg := range args {
		words[i] = arg
	}
	cmd := r.Do(context.Background(), words...)
	Must(r.t, cmd.Err())
	return cmd
}

// Fingerprint is the server's DEBUG DIGEST, a hash of its whole data set.
func (r *Redis) Fingerprint() string {
	r.t.Helper()
	text, err := r.Run("DEBUG", "DIGEST").Text()
	Must(r.t, err)
	return text
}

// Field returns one field of INFO.
func (r *Redis) Field(name string) string {
	r.t.Helper()
	text, err := r.Info(context.Background()).Result()
	Must(r.t, err)
	_, rest, _ := strings.Cut(text, "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

// Release is "redis" or "valkey", and the server's own version.
func (r *Redis) Release() (flavor, version string) {
	r.t.Helper()
	if version := r.Field("valkey_version"); version != "" {
		return "valkey", version
	}
	return "redis", r.Field("redis_version")
}

// Fill writes n keys of each core type into database 0, with all byte values
// and some distant expiries among them.
func (r *Redis) Fill(n int) {
	r.t.Helper()
	const script = `
		local all = {}
		for b = 0, 255 do all[b + 1] = string.char(b) end
		for i = 1, tonumber(ARGV[1]) do
			redis.call('SET', 'string:' .. i, table.concat(all) .. i)
			redis.call('HSET', 'hash:' .. i, 'name', 'user ' .. i, 'visits', i)
			redis.call('RPUSH', 'list:' .. i, i, 'a', string.rep('b', i % 100))
			redis.call('SADD', 'set:' .. i, i, 'member')
			redis.call('ZADD', 'zset:' .. i, i / 3, 'one', -i, 'two')
			redis.call('XADD', 'stream:' .. i, '*', 'n', i)
			if i % 4 == 0 then redis.call('EXPIRE', 'string:' .. i, 1000000) end
		end
		return 1`
	Must(r.t, r.Eval(context.Background(), script, nil, n).Err())
}
