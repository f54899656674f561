package load

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/rig"
)

// keepBusy runs a script that loops, and returns once the server answers BUSY. end stops the script.
func keepBusy(t *testing.T, r *rig.Redis) (end func()) {
	var script sync.WaitGroup
	script.Go(func() { r.Eval(t.Context(), "while true do end", nil) })
	rig.WaitFor(t, "the server to be busy", func() bool { return redis.HasErrorPrefix(r.Ping(t.Context()).Err(), "BUSY") })
	return func() {
		r.ScriptKill(t.Context())
		script.Wait()
	}
}

// A busyLink is a Progress that makes the server busy for a moment at each read of the dump.
type busyLink struct {
	t      *testing.T
	server *rig.Redis
	ended  sync.WaitGroup
}

func (b *busyLink) Write(p []byte) (int, error) {
	b.begin()
	return len(p), nil
}

func (b *busyLink) begin() {
	b.ended.Wait()
	end := keepBusy(b.t, b.server)
	b.ended.Go(func() {
		time.Sleep(100 * time.Millisecond) // The test holds however long this takes.
		end()
	})
}

func TestBusyServerIsWaitedFor(t *testing.T) {
	t.Parallel()
	from := start(t)
	from.Fill(200)
	addMembers(from, "RPUSH", "list", 25_000)
	setIn(from, 3, "key", "value")
	d := saved(t, from)
	to := start(t, "--lua-time-limit", "5", "--save", "3600", "1")

	// The clock is first read between the look at the server and the other checks.
	busy := &busyLink{t: t, server: to}
	var once sync.Once
	now := func() time.Time {
		once.Do(busy.begin)
		return time.Now()
	}
	r := restore(t, at(to), Options{Progress: busy, Now: now}, d)
	busy.ended.Wait()
	equal(t, "digest", to.Fingerprint(), from.Fingerprint())
	equal(t, "durable, warnings", fmt.Sprint(r.Durable, r.Warnings), "true []")

	end := func() {}
	stayBusy := &midway{d.Summary.Size / 2, func() { end = keepBusy(t, to) }}
	_, err := Into(t.Context(), at(to), []Dump{d}, Options{Progress: stayBusy, Replace: true, Timeout: 3 * time.Second})
	end()
	fails(t, err, "gave up after 3s")
}

func TestLoadingServerIsWaitedFor(t *testing.T) {
	t.Parallel()
	if rig.RedisBefore7(t) {
		t.Skip("the server cannot be made to answer while it loads so little")
	}
	from, d := filled(t, 500)
	to := start(t, "--key-load-delay", "500", "--loading-process-events-interval-bytes", "1024")
	to.Fill(100)
	var reload sync.WaitGroup
	reloadMidway := &midway{1, func() {
		reload.Go(func() { to.Do(t.Context(), "DEBUG", "RELOAD") })
		rig.WaitFor(t, "the server to load", func() bool { return to.Field("loading") == "1" || calls(t, to, "debug") > 0 })
	}}
	restore(t, at(to), Options{Progress: reloadMidway, Replace: true}, d)
	reload.Wait()
	equal(t, "digest", to.Fingerprint(), from.Fingerprint())
}
