package main

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"redoubt/internal/rig"
)

// writer makes random writes of every data type, with expiries, scripts and transactions.
type writer struct {
	random *rand.Rand
	// recipes are commands that are sent together. In them K is a key's number, N a small
	// number, D a database and FAR a distant time.
	recipes []string
}

const (
	// briefLife is that of the keys and fields which are left to expire.
	briefLife = 20 * time.Millisecond
	// script writes what a replay could not work out again.
	script = "redis.call('INCR',KEYS[1])redis.call('SET',KEYS[2],redis.call('TIME')[2])"
)

var commonRecipes = []string{
	"SET s:K N", "INCRBYFLOAT f:K 0.1", "APPEND a:K N", "DEL a:K", "SETBIT b:K N 1", "PFADD p:K N",
	"HSET h:K N K", "HINCRBY h:K count N", "HDEL h:K N",
	"LPUSH l:K N K", "RPOP l:K", "LMOVE l:K l:N LEFT RIGHT",
	"SADD t:K N member:N", "SPOP t:K", "SUNIONSTORE t:N t:K t:0",
	"ZINCRBY z:K N member:K", "ZPOPMIN z:K", "GEOADD g:K 13.N 52.K place:N",
	"XADD x:K MAXLEN 5 * n N", "XGROUP CREATE x:K group 0", "XREADGROUP GROUP group reader COUNT 1 STREAMS x:K >",
	"RENAME s:K s:N", "MOVE h:K D", "COPY l:K copy:N DB D REPLACE", "SWAPDB 1 2", "PUBLISH news N",
	"EVAL " + script + " 2 calls:K time:K",
	"SET e:K N; PEXPIREAT e:K FAR", "PERSIST e:K", "SET brief:K N PX 20",
	// These keys live only if nothing expires while the journal is replayed.
	"SET saved:K N PX 500; PERSIST saved:K",
	"SET counted:K N PX 500; INCR counted:K; PEXPIREAT counted:K FAR",
}

// recipesByCommand are for the servers that have that command.
var recipesByCommand = []struct {
	command string
	recipes []string
}{
	{"PEXPIRETIME", []string{"SETEX e:K 100000 N", "EXPIRE z:K 200000"}},
	{"HPEXPIRE", []string{
		"HSET fields:K far N; HPEXPIREAT fields:K FAR FIELDS 1 far",
		"HSET fields:K brief N other 1; HPEXPIRE fields:K 20 FIELDS 1 brief",
		"HSET fields:K saved N other 1; HPEXPIRE fields:K 500 FIELDS 1 saved; HPERSIST fields:K FIELDS 1 saved",
		"HSET fields:K counted N; HPEXPIRE fields:K 500 FIELDS 1 counted; HINCRBY fields:K counted 5; " +
			"HPEXPIREAT fields:K FAR FIELDS 1 counted",
	}},
	{"HSETEX", []string{"HSETEX fields:K PX 500 FIELDS 1 again N; HSETEX fields:K FXX PXAT FAR FIELDS 1 again 99"}},
}

func newWriter(server *rig.Redis, random *rand.Rand) *writer {
	w := &writer{random: random}
	w.recipes = append(w.recipes, commonRecipes...)
	for _, optional := range recipesByCommand {
		if server.Knows(optional.command) {
			w.recipes = append(w.recipes, optional.recipes...)
		}
	}
	return w
}

// write sends so many batches. When it returns, no key or field is about to expire.
func (w *writer) write(server *rig.Redis, batches int) {
	for range batches {
		pipe := server.Pipeline()
		if w.random.IntN(3) == 0 {
			pipe = server.TxPipeline()
		}
		pipe.Do(server.Context(), "SELECT", w.random.IntN(3))
		for range 1 + w.random.IntN(4) {
			for _, command := range w.fillIn(w.recipes[w.random.IntN(len(w.recipes))]) {
				pipe.Do(server.Context(), command...)
			}
		}
		pipe.Do(server.Context(), "SELECT", 0)
		_, _ = pipe.Exec(server.Context()) // Some commands fail, as they do in real use.
	}
	// The server's clock is ours, so this waits for a condition that cannot be polled.
	time.Sleep(2 * briefLife)
}

// fillIn replaces the placeholders of a recipe, which stand alone or after a colon or a dot.
func (w *writer) fillIn(recipe string) (commands [][]any) {
	const year2100 = 4_102_444_800_000
	values := map[string]string{
		"K":   fmt.Sprint(w.random.IntN(4)),
		"N":   fmt.Sprint(w.random.IntN(10)),
		"D":   fmt.Sprint(w.random.IntN(4)),
		"FAR": fmt.Sprint(year2100 + w.random.Int64N(1000)*rig.ExpiryGrain),
	}
	for text := range strings.SplitSeq(recipe, "; ") {
		var command []any
		for _, word := range strings.Fields(text) {
			start := strings.LastIndexAny(word, ":.") + 1
			if value, isPlaceholder := values[word[start:]]; isPlaceholder {
				word = word[:start] + value
			}
			command = append(command, word)
		}
		commands = append(commands, command)
	}
	return commands
}
