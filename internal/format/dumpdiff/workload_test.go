package dumpdiff

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/rig"
)

// A command that starts with "NAME:" is only for servers that know NAME. Each # stands for a
// digit that picks a key, and each % with the capitals after it stands for a random value.
var commands = []string{
	"SET string# %TEXT", "SET string# %TEXT EX %TTL", "APPEND string# %TEXT", "SETRANGE string# %INDEX %TEXT",
	"SETBIT string# %INDEX 1", "GETEX string# EX %TTL", "BITFIELD string# INCRBY u8 %INDEX 7",
	"INCRBY counter# %INDEX", "INCRBYFLOAT float# %FLOAT", "SET brief# 1 PX 1", "INCR brief#",

	"RPUSH list# %TEXT %TEXT %TEXT", "LPUSH list# %TEXT", "LPOP list#", "LSET list# %SMALL %TEXT",
	"LREM list# 1 %TEXT", "LMOVE list# list# LEFT RIGHT", "SORT list# ALPHA STORE sorted#", "EXPIRE list# %TTL",

	"SADD set# %TEXT %TEXT", "SADD numbers# %INDEX %INDEX", "SPOP set#", "SPOP numbers# 2",
	"SUNIONSTORE union# set# numbers#", "COPY set# copy# DB 3 REPLACE", "MOVE union# 5",

	"ZADD zset# %SCORE %TEXT", "ZADD scores# %SCORE %SMALL", "ZINCRBY zset# %FLOAT %TEXT", "ZPOPMIN zset#",
	"ZUNIONSTORE zunion# 2 zset# scores# AGGREGATE MAX", "GEOADD geo# %FLOAT %FLOAT %SMALL",
	"GEOSEARCHSTORE near# geo# FROMLONLAT 0 0 BYRADIUS 5000 km STOREDIST",

	"HSET hash# %TEXT %TEXT", "HSET hash# %SMALL %TEXT", "HDEL hash# %SMALL", "HINCRBYFLOAT sums# %SMALL %FLOAT",
	"HSET fields# %SMALL %INDEX", "EXPIRE hash# %TTL", "PERSIST hash#", "RENAME sums# renamed#",
	"HEXPIRE: HEXPIRE hash# %TTL FIELDS 2 %SMALL %SMALL", "HEXPIRE: HEXPIRE fields# %TTL FIELDS 1 %SMALL",
	"HEXPIRE: HPERSIST fields# FIELDS 1 %SMALL", "HSETEX: HSETEX fields# EX %TTL FIELDS 1 %SMALL %INDEX",
	// These fields get no HPERSIST. A Redis replica that gets it late really does lose the field.
	"HEXPIRE: HPEXPIRE fleeting# 1 FIELDS 1 %SMALL", "HEXPIRE: HINCRBY fleeting# %SMALL 1",

	"PFADD hll# %TEXT %INDEX %INDEX %INDEX", "PFCOUNT hll#", "PFMERGE merged# hll# hll#",

	"XADD stream# %NEXT a %TEXT", "XADD stream# %NEXT a %TEXT b %INDEX", "XADD stream# MAXLEN ~ 30 %NEXT c 1",
	"XADD clock# * a %TEXT", "XTRIM stream# MAXLEN ~ 20", "XTRIM stream# MINID ~ %OLD", "XDEL stream# %ID %ID",
	"XGROUP CREATE stream# group%FEW 0 MKSTREAM", "XGROUP CREATECONSUMER stream# group%FEW idle%FEW",
	"XGROUP CREATE stream# passing 0", "XGROUP DESTROY stream# passing",
	"XGROUP DELCONSUMER stream# group%FEW reader%SMALL", "XGROUP SETID stream# group0 %ID",
	"XREADGROUP GROUP group%FEW reader%FEW COUNT 3 STREAMS stream# >",
	"XREADGROUP GROUP group%FEW reader%FEW COUNT 1 NOACK STREAMS stream# >",
	"XREADGROUP GROUP group%FEW reader%SMALL STREAMS stream# 0", "XACK stream# group%FEW %ID %ID",
	"XCLAIM stream# group%FEW reader%FEW 0 %ID %ID", "XAUTOCLAIM stream# group%FEW reader%FEW 0 %ID COUNT 2",
	"XNACK: XNACK stream# group%FEW FAIL IDS 2 %ID %ID", "XACKDEL: XACKDEL stream# group%FEW DELREF IDS 1 %ID",
	"XCFGSET: XADD clock# IDMP producer %SMALL * a 1",

	"ARSET: ARSET array# %INDEX %TEXT %FLOAT", "ARSET: ARINSERT array# %TEXT", "ARSET: ARRING ring# 5 %TEXT",
	"ARSET: ARDEL array# %SMALL",

	"EVAL redis.call('RPUSH',KEYS[1],redis.call('TIME')[2],redis.call('SPOP',KEYS[2])or'none') 2 list# set#",
	"FUNCTION: FUNCTION LOAD REPLACE %LIBRARY",
}

// A workload sends random writes to one server.
type workload struct {
	random *rand.Rand
	lastID int             // of all streams
	worked map[string]bool // by command
}

func library(name string, result int) string {
	return fmt.Sprintf("#!lua name=%s\nredis.register_function('%s', function() return %d end)", name, name, result)
}

func (w *workload) pick(choices ...string) string { return choices[w.random.IntN(len(choices))] }

func (w *workload) number(limit int) string { return fmt.Sprint(w.random.IntN(limit)) }

func (w *workload) fillIn(word string) string {
	prefix, blank, _ := strings.Cut(word, "%")
	switch blank {
	case "TEXT":
		long := strings.Repeat("long ", w.random.IntN(40))
		return w.pick(w.number(50), "-"+w.number(1<<50), "0"+w.number(9), "word"+w.number(99), "\x00\xFF", long)
	case "FLOAT":
		return fmt.Sprint(w.random.Float64()*100 - 50)
	case "SCORE":
		return w.pick("0", "-0", "inf", "-inf", "1e300", "5e-324", "0.1", w.number(1<<62), fmt.Sprint(w.random.NormFloat64()))
	case "INDEX":
		return w.number(3000)
	case "SMALL":
		return prefix + w.number(10)
	case "FEW":
		return prefix + w.number(2)
	case "TTL":
		return fmt.Sprint(100_000 + w.random.IntN(100_000))
	case "NEXT":
		w.lastID++
		return fmt.Sprint(w.lastID)
	case "ID":
		return fmt.Sprint(max(1, w.lastID-w.random.IntN(60)))
	case "OLD":
		return fmt.Sprint(max(1, w.lastID-60))
	case "LIBRARY":
		return library("library"+w.number(3), w.random.IntN(100))
	}
	return strings.Replace(word, "#", w.number(3), 1)
}

// knownCommands lists the commands that a server takes.
func knownCommands(r *rig.Redis) (known []string) {
	for _, command := range commands {
		needed, rest, conditional := strings.Cut(command, ": ")
		switch {
		case !conditional:
			known = append(known, command)
		case r.Knows(needed):
			known = append(known, rest)
		}
	}
	return known
}

// send sends count commands. Some may fail, as on a key that is missing, but each must work at least once.
func (w *workload) send(t *testing.T, r *rig.Redis, count int) {
	known := knownCommands(r)
	pipeline := r.Pipeline()
	replies := map[string][]*redis.Cmd{}
	for range count {
		command := w.pick(known...)
		var args []any
		for word := range strings.FieldsSeq(command) {
			args = append(args, w.fillIn(word))
		}
		replies[command] = append(replies[command], pipeline.Do(t.Context(), args...))
	}
	_, _ = pipeline.Exec(t.Context()) // Each reply has its own error.
	for _, command := range known {
		if !w.worked[command] && !slices.ContainsFunc(replies[command], succeeded) {
			t.Fatalf("%s never worked: %.200s", command, fmt.Sprint(replies[command]))
		}
		w.worked[command] = true
	}
}

func succeeded(reply *redis.Cmd) bool { return reply.Err() == nil || errors.Is(reply.Err(), redis.Nil) }
