package load

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"redoubt/internal/format/rdb"
	"redoubt/internal/rig"
)

func TestRefusals(t *testing.T) {
	t.Parallel()
	from, _ := filled(t, 3000)
	setIn(from, 9, "big", noise(2<<20))
	from.Run("FUNCTION", "LOAD", libraryCode)
	d := saved(t, from)
	for settings, words := range map[string][]string{
		fmt.Sprint("--replicaof 127.0.0.1 ", rig.FreePort(t)): {"is a replica", "its primary, 127.0.0.1:"},
		"--databases 4":            {"database 9", "--db"},
		"--maxmemory 4mb":          {"below its maxmemory", "refuse writes"},
		"--proto-max-bulk-len 1mb": {`1 of the keys`, `"big" in database 9`, "proto-max-bulk-len"},
		"--maxmemory 4mb --maxmemory-policy allkeys-lru": {"evict keys (allkeys-lru)"},
		"--min-replicas-to-write 1":                      {"refuses writes", "min-replicas-to-write"},
		"--user default on nopass ~* +@all -restore":     {"+restore"},
		"--user default on nopass ~* +@all -select":      {"+select"},
		"--user default on nopass ~* +@all -function":    {"+function|load"},
		"--user default on nopass ~other:* +@all":        {"may not write the key"},
		"--rename-command RESTORE hidden":                {"no RESTORE command"},
	} {
		t.Run(words[0], func(t *testing.T) { refused(t, start(t, strings.Fields(settings)...), Options{}, d, words...) })
	}
}

func TestKeysThatExistNeedNoMemory(t *testing.T) {
	t.Parallel()
	r, d := filled(t, 5000)
	r.Run("DEL", "hash:1")
	used := r.Field("used_memory")
	var limit int
	_, err := fmt.Sscan(used, &limit)
	rig.Must(t, err)
	r.Run("CONFIG", "SET", "maxmemory", fmt.Sprint(limit+2<<20))
	equal(t, "restored", restore(t, at(r), Options{}, d).Restored, 1)
	refused(t, r, Options{Prefix: "copy:"}, d, "below its maxmemory")
}

// moduleDump has the string "plain", and the key "doc" with that module type.
func moduleDump(t *testing.T, dataType string) Dump { return moduleDumpOf(t, dataType, 0) }

// moduleDumpOf is like moduleDump, with a value of about that size.
func moduleDumpOf(t *testing.T, dataType string, size int) Dump {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	var id uint64
	for _, letter := range dataType {
		id = id<<6 | uint64(strings.IndexRune(alphabet, letter))
	}
	data := binary.BigEndian.AppendUint64([]byte("REDIS0009\x00\x05plain\x01v\x07\x03doc\x81"), id<<10)
	data = append(data, "\x05\x80"...)
	data = binary.BigEndian.AppendUint32(data, uint32(size))
	data = append(data, noise(size)...)
	data = append(data, "\x00\xFF"...)
	data = binary.LittleEndian.AppendUint64(data, rdb.CRC64(0, data))
	return dumpOf(t, data)
}

func TestModules(t *testing.T) {
	t.Parallel()
	to := start(t)
	d := moduleDump(t, "ReJSON-RL")
	if strings.Contains(fmt.Sprint(to.Run("MODULE", "LIST").Val()), "ReJSON") {
		t.Skip("the server has the module")
	}
	refused(t, to, Options{}, d, `"doc"`, "needs the module ReJSON")
	refused(t, to, Options{}, moduleDump(t, "homegrown"), "homegrown", "has loaded none")
	equal(t, "the other key", restore(t, at(to), Options{Match: []string{"plain"}}, d).Restored, 1)

	hidden := start(t, "--rename-command", "MODULE", "")
	r, err := Into(t.Context(), at(hidden), []Dump{d}, Options{})
	fails(t, err, `"doc"`, "Bad data format")
	equal(t, "hidden", counts(r), "restored 1, existing 0, expired 0, failed 1, functions 0")
	mentions(t, fmt.Sprint(r.Warnings), "hides MODULE LIST", "ReJSON-RL")
}

func TestLargeModuleValue(t *testing.T) {
	t.Parallel()
	d := moduleDumpOf(t, "homegrown", 3<<20)
	to := start(t, "--rename-command", "MODULE", "")
	r := restore(t, at(to), Options{DryRun: true}, d)
	mentions(t, fmt.Sprint(r.Warnings), "may block the server", "only the module with the type homegrown")

	to.Run("CONFIG", "SET", "client-output-buffer-limit", "replica 2mb 0 0")
	replicaAt(t, to, to.Addr)
	refused(t, to, Options{}, d, `"doc"`, "drop its replicas", "cannot go in pieces")
	to.Run("CONFIG", "SET", "proto-max-bulk-len", "1mb")
	refused(t, to, Options{}, d, `"doc"`, "proto-max-bulk-len", "cannot go in pieces")
}

func TestServerWithoutFunctions(t *testing.T) {
	t.Parallel()
	to := start(t, "--rename-command", "FUNCTION", "")
	d := dumpAt(t, rig.Sample("redis-7.0.rdb"))
	refused(t, to, Options{Functions: new(true)}, d, "no FUNCTION LOAD command")
	mentions(t, fmt.Sprint(restore(t, at(to), Options{}, d).Warnings), "libraries are left out")
}
