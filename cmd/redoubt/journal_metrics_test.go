package main

import (
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func TestMetricsGiveTheJournalsLagAndWindow(t *testing.T) {
	u := newOperator(t)
	r := u.redis()
	far := u.path("far")
	started := time.Now().Unix()
	address := startServingDaemon(u, u.followFlags()...)
	await := func(series string, want func(value float64) bool) {
		t.Helper()
		sample := regexp.MustCompile(`(?m)^redoubt_journal_` + series + `.* (\S+)$`)
		rig.WaitFor(t, "redoubt_journal_"+series, func() bool {
			_, scrape := askDaemon(t, address, "/metrics")
			match := sample.FindStringSubmatch(scrape)
			if match == nil {
				return false
			}
			value, err := strconv.ParseFloat(match[1], 64)
			return err == nil && want(value)
		})
	}
	const localLag, farLag = `lag_seconds.*"local"`, `lag_seconds.*far"`
	isZero := func(value float64) bool { return value == 0 }
	isPositive := func(value float64) bool { return value > 0 }
	isRecent := func(value float64) bool { return int64(value) >= started }

	await("following", isPositive)
	u.writeAndAwaitJournal(r, far)
	await("window_start", isRecent)
	await("window_end", isRecent)
	// The last write grows old, and the server is idle.
	nextSecond(t)
	await(farLag, isZero)

	rig.WaitFor(t, "a file in place of the target", func() bool {
		_ = os.RemoveAll(far)
		return os.WriteFile(far, nil, 0o600) == nil
	})
	r.Run("SET", "unshipped", "1")
	await(farLag, func(value float64) bool { return value >= 2 })
	await(localLag, isZero)
	rig.Must(t, os.Remove(far))
	await(farLag, isZero)

	r.Kill()
	await("following", isZero)
	await(localLag, isPositive)
	await(farLag, isPositive)
}
