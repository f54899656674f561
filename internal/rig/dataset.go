package rig

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Dataset describes each key of a server: its value, its expiry and its fields' expiries.
// The map's keys are "database/key". DEBUG DIGEST would leave out the times of the expiries.
type Dataset map[string]string

// Differences describes some of the keys in which two datasets differ. It is empty if
// they are equal.
func (got Dataset) Differences(want Dataset) string {
	const maxShown = 5
	both := maps.Clone(got)
	maps.Copy(both, want)
	var lines []string
	for _, key := range slices.Sorted(maps.Keys(both)) {
		if got[key] != want[key] {
			lines = append(lines, fmt.Sprintf("\n  %s: got %.200q, want %.200q", key, got[key], want[key]))
		}
	}
	if len(lines) == 0 {
		return ""
	}
	return fmt.Sprintf("%d keys differ:%s", len(lines), strings.Join(lines[:min(len(lines), maxShown)], ""))
}

// Dataset reads all of the server's data. Nothing may write meanwhile.
func (r *Redis) Dataset() Dataset {
	r.t.Helper()
	// A client of its own leaves the test's client in its database.
	client := redis.NewClient(&redis.Options{Addr: r.Addr, Protocol: 2, ReadTimeout: -1, DisableIdentity: true})
	defer client.Close()
	reader := datasetReader{
		redis:         r,
		conn:          client.Conn(),
		exactExpiries: r.Knows("PEXPIRETIME"),
		fieldExpiries: r.Knows("HPEXPIRETIME"),
	}
	defer reader.conn.Close()
	keyspace, err := r.Info(context.Background(), "keyspace").Result()
	Must(r.t, err)
	all := Dataset{}
	for line := range strings.Lines(keyspace) {
		name, _, _ := strings.Cut(line, ":")
		if db, err := strconv.Atoi(strings.TrimPrefix(name, "db")); err == nil {
			reader.addDatabase(all, db)
		}
	}
	return all
}

type datasetReader struct {
	redis                        *Redis
	conn                         *redis.Conn
	exactExpiries, fieldExpiries bool
}

func (d datasetReader) addDatabase(all Dataset, db int) {
	ctx := context.Background()
	Must(d.redis.t, d.conn.Select(ctx, db).Err())
	keys, err := d.conn.Keys(ctx, "*").Result()
	Must(d.redis.t, err)
	for _, key := range keys {
		kind, err := d.conn.Type(ctx, key).Result()
		Must(d.redis.t, err)
		// A key, or the last field of a hash, may have expired and not yet been deleted.
		if value := d.value(key, kind); value != "" {
			all[fmt.Sprint(db, "/", key)] = fmt.Sprintf("%s %s expires %d", kind, value, d.expiry(key))
		}
	}
}

func (d datasetReader) value(key, kind string) string {
	switch kind {
	case "none":
		return ""
	case "hash":
		return d.hash(key)
	default:
		digest, err := d.conn.Do(context.Background(), "DEBUG", "DIGEST-VALUE", key).StringSlice()
		Must(d.redis.t, err)
		return digest[0]
	}
}

func (d datasetReader) hash(key string) (text string) {
	ctx := context.Background()
	fields, err := d.conn.HGetAll(ctx, key).Result()
	Must(d.redis.t, err)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		text += fmt.Sprintf("%s=%s", name, fields[name])
		if d.fieldExpiries {
			expiry, err := d.conn.HPExpireTime(ctx, key, name).Result()
			Must(d.redis.t, err)
			text += fmt.Sprint(expiry)
		}
		text += ","
	}
	return text
}

// expiry is in Unix milliseconds, or -1 for none. Before Redis 7.0 it can only be worked out
// from the time left, so there it is rounded to ExpiryGrain.
func (d datasetReader) expiry(key string) int64 {
	ctx := context.Background()
	if d.exactExpiries {
		at, err := d.conn.Do(ctx, "PEXPIRETIME", key).Int64()
		Must(d.redis.t, err)
		return at
	}
	left, leftErr := d.conn.Do(ctx, "PTTL", key).Int64()
	now, nowErr := d.conn.Time(ctx).Result()
	Must(d.redis.t, errors.Join(leftErr, nowErr))
	if left < 0 {
		return -1
	}
	return (now.UnixMilli() + left + ExpiryGrain/2) / ExpiryGrain * ExpiryGrain
}

// ExpiryGrain is in milliseconds. A Dataset is exact on every server for expiries at its multiples.
const ExpiryGrain = 100_000
