package load

import (
	"fmt"
	"testing"
	"time"

	"redoubt/internal/format/rdb"
	"redoubt/internal/rig"
)

const (
	newestRedis  = "redis-server-8*"
	newestValkey = "valkey-server-9*"
)

// fieldsOf lists the fields of a hash with their values and expiries.
func fieldsOf(r *rig.Redis, key string) string {
	const script = `
		local fields = redis.call('HKEYS', KEYS[1])
		table.sort(fields)
		for i, f in ipairs(fields) do
			fields[i] = {f, redis.call('HGET', KEYS[1], f), redis.call('HPEXPIRETIME', KEYS[1], 'FIELDS', 1, f)}
		end
		return fields`
	return fmt.Sprint(r.Run("EVAL", script, "1", key).Val())
}

func TestFieldExpiriesBetweenRedisAndValkey(t *testing.T) {
	t.Parallel()
	servers := []*rig.Redis{rig.StartRelease(t, newestRedis), rig.StartRelease(t, newestValkey)}
	if underTest := start(t); underTest.Knows("HPEXPIREAT") {
		servers = append(servers, underTest)
	}
	sizes := map[string]int{"packed": 5, "medium": 600, "large": 7000}
	for i, from := range servers {
		from.Run("FLUSHALL")
		for key, size := range sizes {
			addMembers(from, "HSET", key, size)
			const script = "for i = 1, ARGV[2], 2 do redis.call('HPEXPIREAT', KEYS[1], ARGV[1] + i, 'FIELDS', 1, i) end return 1"
			from.Run("EVAL", script, "1", key, farFuture, fmt.Sprint(size))
		}
		d := saved(t, from)
		to := servers[(i+1)%len(servers)]
		restore(t, at(to), Options{Replace: true}, d)
		for key := range sizes {
			sameText(t, fieldsOf(to, key), fieldsOf(from, key))
		}

		for ttl, want := range map[rdb.TTL]string{
			{Mode: rdb.TTLShift, By: time.Minute}: "[4000000060001 -1]",
			{Mode: rdb.TTLDrop}:                   "[-1 -1]",
			// This moves the expiries into the past.
			{Mode: rdb.TTLShift, By: -100 * 365 * 24 * time.Hour}: "[-2 -1]",
		} {
			d.TTL = ttl
			restore(t, at(to), Options{Replace: true}, d)
			for key := range sizes {
				equal(t, key, fmt.Sprint(to.Run("HPEXPIRETIME", key, "FIELDS", "2", "1", "2").Val()), want)
			}
		}
	}
}

func TestHashWhoseFieldsHaveAllExpired(t *testing.T) {
	t.Parallel()
	servers := []*rig.Redis{rig.StartRelease(t, newestRedis), rig.StartRelease(t, newestValkey)}
	for _, from := range servers {
		from.Run("FLUSHALL")
		for key, size := range map[string]int{"packed": 5, "medium": 600, "large": 7000} {
			addMembers(from, "HSET", key, size)
			const script = "for i = 1, ARGV[2] do redis.call('HPEXPIREAT', KEYS[1], ARGV[1], 'FIELDS', 1, i) end return 1"
			from.Run("EVAL", script, "1", key, farFuture, fmt.Sprint(size))
		}
		d := saved(t, from)
		d.TTL = rdb.TTL{Mode: rdb.TTLShift, By: -100 * 365 * 24 * time.Hour}
		for _, to := range servers {
			to.Run("MSET", "packed", "live", "large", "live")
			r := restore(t, at(to), Options{Replace: true}, d)
			equal(t, "counts", counts(r), "restored 0, existing 0, expired 3, failed 0, functions 0")
			equal(t, "the live keys", fmt.Sprint(to.MGet(t.Context(), "packed", "large").Val()), "[live live]")
		}
	}
}

// pendingOf lists the pending entries of the stream's first group, with their consumers and their counts of deliveries.
func pendingOf(r *rig.Redis) string {
	const script = `
		local pending = redis.call('XPENDING', 'stream', 'first', '-', '+', 100000)
		for _, entry in ipairs(pending) do entry[3] = 'idle' end
		return pending`
	return fmt.Sprint(r.Run("EVAL", script, "0").Val())
}

func TestLargeStreamBetweenReleases(t *testing.T) {
	t.Parallel()
	newest, valkey, underTest := rig.StartRelease(t, newestRedis), rig.StartRelease(t, newestValkey), start(t)
	fillStream(newest)
	// New limits make the stream forget its producers, which Valkey cannot hold either.
	newest.Run("XCFGSET", "stream", "IDMP-MAXSIZE", "60")
	// A given-back entry has no consumer. A server without XNACK would crash on it.
	refused(t, valkey, Options{}, saved(t, newest), `"stream"`, "given back")

	newest.Run("FLUSHALL")
	fillStream(valkey)
	want := valkey.Fingerprint() + pendingOf(valkey)
	from := valkey
	for _, to := range []*rig.Redis{underTest, newest, valkey} {
		restore(t, at(to), Options{Replace: true}, saved(t, from))
		sameText(t, to.Fingerprint()+pendingOf(to), want)
		from = to
	}
}
