package rdb

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"redoubt/internal/rig"
)

// A witness describes values from a server's replies, in the words of describe.
type witness struct {
	*rig.Redis
	t             *testing.T
	conn          *redis.Conn // It stays in the database that was selected.
	fieldExpiries bool
}

func newWitness(t *testing.T) witness {
	r := rig.StartRedis(t, t.TempDir())
	conn := r.Conn()
	t.Cleanup(func() { _ = conn.Close() })
	return witness{Redis: r, t: t, conn: conn, fieldExpiries: r.Knows("HPEXPIRETIME")}
}

// ask returns the reply to a command, with nested replies flattened.
func (w witness) ask(words ...string) []string {
	w.t.Helper()
	args := make([]any, len(words))
	for i, word := range words {
		args[i] = word
	}
	reply, err := w.conn.Do(w.t.Context(), args...).Result()
	rig.Must(w.t, err)
	return flatten(reply)
}

func flatten(reply any) (words []string) {
	list, isList := reply.([]any)
	if !isList {
		return []string{fmt.Sprint(reply)}
	}
	for _, item := range list {
		words = append(words, flatten(item)...)
	}
	return words
}

// after returns the word that follows a label in a reply.
func after(words []string, label string) string { return words[slices.Index(words, label)+1] }

func (w witness) elements(key string, typ Type) (elements []string) {
	switch typ {
	case String:
		return slices.DeleteFunc(w.ask("GET", key), func(s string) bool { return s == "" })
	case List:
		return w.ask("LRANGE", key, "0", "-1")
	case Set:
		return w.ask("SMEMBERS", key)
	case ZSet:
		for pair := range slices.Chunk(w.ask("ZRANGE", key, "0", "-1", "WITHSCORES"), 2) {
			score, err := strconv.ParseFloat(pair[1], 64)
			rig.Must(w.t, err)
			elements = append(elements, fmt.Sprintf("%s=%v", pair[0], score))
		}
	case Hash:
		for pair := range slices.Chunk(w.ask("HGETALL", key), 2) {
			elements = append(elements, pair[0]+"="+pair[1]+w.fieldExpiry(key, pair[0]))
		}
	case Stream:
		return w.stream(key)
	default:
		if next := w.ask("ARNEXT", key)[0]; next != "0" {
			elements = append(elements, fmt.Sprint("cursor:", numberOrZero([]byte(next), 64)-1))
		}
		for pair := range slices.Chunk(w.ask("ARSCAN", key, "0", fmt.Sprint(math.MaxInt64)), 2) {
			elements = append(elements, pair[0]+"="+pair[1])
		}
	}
	return elements
}

func (w witness) fieldExpiry(key, field string) string {
	if !w.fieldExpiries {
		return ""
	}
	at := w.ask("HPEXPIRETIME", key, "FIELDS", "1", field)[0]
	if at == "-1" {
		return ""
	}
	return "@" + at
}

func (w witness) stream(key string) (elements []string) {
	entries, err := w.conn.Do(w.t.Context(), "XRANGE", key, "-", "+").Slice()
	rig.Must(w.t, err)
	for _, entry := range entries {
		words := flatten(entry)
		elements = append(elements, fmt.Sprint(words[0], words[1:]))
	}
	elements = append(elements, "last:"+after(w.ask("XINFO", "STREAM", key), "last-generated-id"))
	groups, err := w.conn.Do(w.t.Context(), "XINFO", "GROUPS", key).Slice()
	rig.Must(w.t, err)
	for _, group := range groups {
		name := after(flatten(group), "name")
		elements = append(elements, "group:"+name+":"+after(flatten(group), "last-delivered-id"))
		var pending []string
		for row := range slices.Chunk(w.ask("XPENDING", key, name, "-", "+", "1000000"), 4) {
			if row[1] == "" {
				pending = append(pending, "released:"+row[0])
			} else {
				pending = append(pending, "pending:"+row[1]+":"+row[0])
			}
		}
		// A dump lists them by consumer, and the released ones last.
		owner := func(s string) string { return s[:strings.LastIndex(s, ":")] }
		slices.SortStableFunc(pending, func(a, b string) int { return strings.Compare(owner(a), owner(b)) })
		elements = append(elements, pending...)
	}
	return elements
}

// check compares the keys of a dump with those of the server, which has the same data.
func (w witness) check(what string, data []byte) {
	keys, err := decodeAll(bytes.NewReader(data))
	rig.Must(w.t, err)
	exactExpiries := w.Knows("PEXPIRETIME")
	for _, k := range keys {
		name := string(k.Name)
		if k.Type == "library" {
			equal(w.t, what, after(w.ask("FUNCTION", "LIST", "LIBRARYNAME", name, "WITHCODE"), "library_code"), k.elements[0])
			continue
		}
		if k.Expires && k.ExpiryMS < time.Now().Add(time.Minute).UnixMilli() {
			continue
		}
		w.ask("SELECT", fmt.Sprint(k.DB))
		where := fmt.Sprintf("%s, key %.40q", what, name)
		equal(w.t, where, w.ask("TYPE", name)[0], string(k.Type))
		equal(w.t, where+" expires", k.Expires, w.ask("TTL", name)[0] != "-1")
		if k.Expires && exactExpiries {
			equal(w.t, where, fmt.Sprint(k.ExpiryMS), w.ask("PEXPIRETIME", name)[0])
		}
		want := w.elements(name, k.Type)
		if k.Type == ZSet {
			// A server turns -0 into 0 when it packs a sorted set.
			k.elements = withoutMinusZero(k.elements)
			want = withoutMinusZero(want)
		}
		if k.Type == Set || k.Type == ZSet || k.Type == Hash {
			slices.Sort(k.elements)
			slices.Sort(want)
		}
		equal(w.t, where+" elements", len(k.elements), len(want))
		for i := range min(len(k.elements), len(want)) {
			if k.elements[i] != want[i] {
				w.t.Errorf("%s: got %.80q, the server has %.80q", where, k.elements[i], want[i])
				break
			}
		}
	}
}

func withoutMinusZero(scored []string) []string {
	for i, element := range scored {
		if member, found := strings.CutSuffix(element, "=-0"); found {
			scored[i] = member + "=0"
		}
	}
	return scored
}

// numberTexts has integers of every width, and texts that only look like integers.
func numberTexts() []string {
	texts := []string{"", "0", "12", "13", "007", "-0", "+1", "1.0", "9223372036854775807", "-9223372036854775808"}
	for bit := 4; bit < 63; bit++ {
		texts = append(texts, fmt.Sprint(1<<bit-1), fmt.Sprint(-1<<bit-1))
	}
	return texts
}

func (w witness) fillCollections() {
	texts := numberTexts()
	long := []string{noise(1, 70), strings.Repeat("long", 1100), noise(2, 40_000)}
	for i, text := range slices.Concat(texts, long) {
		for _, key := range []string{fmt.Sprint("small:", i/8), "large"} {
			w.ask("RPUSH", "list:"+key, text)
			w.ask("SADD", "set:"+key, text)
			w.ask("HSET", "hash:"+key, text, texts[i%len(texts)], fmt.Sprint("field", i), text)
			w.ask("ZADD", "zset:"+key, fmt.Sprint(math.Pow(-7.3, float64(i-60))), text, "-inf", "low", "inf", "high", "5", "five")
		}
		w.ask("SET", "string:"+text, text)
	}
	w.ask("PEXPIREAT", "list:large", "4000000000123")
	if w.fieldExpiries {
		for _, key := range []string{"hash:small:0", "hash:large"} {
			w.ask("HPEXPIREAT", key, "4000000000001", "FIELDS", "1", "field1")
			w.ask("HPEXPIREAT", key, "4100000000002", "FIELDS", "2", "field2", "12")
		}
	}
}

func (w witness) fillStreams() {
	for i, text := range numberTexts() {
		id := fmt.Sprintf("%d-%d", 1+i/3, 1000-i/3*7+i%3)
		w.ask("XADD", "stream", id, fmt.Sprint("field", i%5/4), text, "same", "1", "same", "2")
	}
	w.ask("XADD", "stream", "18446744073709551615-18446744073709551614", "far", "away")
	for _, group := range []string{"first", "second"} {
		w.ask("XGROUP", "CREATE", "stream", group, "0")
		w.ask("XREADGROUP", "GROUP", group, "zoe", "COUNT", "4", "STREAMS", "stream", ">")
		w.ask("XREADGROUP", "GROUP", group, "amy", "COUNT", "3", "STREAMS", "stream", ">")
	}
	w.ask("XDEL", "stream", "1-1000", "2-994")
	w.ask("XGROUP", "CREATE", "empty stream", "group", "$", "MKSTREAM")
	if w.Knows("XNACK") {
		w.ask("XNACK", "stream", "first", "FAIL", "IDS", "1", "1-1001")
	}
}

func (w witness) fillArrays() {
	w.ask(append([]string{"ARINSERT", "array"}, numberTexts()...)...)
	w.ask("ARSET", "sparse", "5000000000", noise(3, 100), "-0.0", "short")
	// Redis stores a text as a double only if it prints the double like that, so try every notation.
	random := rand.New(rand.NewPCG(1, 2))
	doubles := []string{"ARSET", "doubles", "0"}
	for range 2000 {
		digits := random.Int64N(int64(math.Pow10(1 + random.IntN(14))))
		number, _ := strconv.ParseFloat(fmt.Sprintf("%de%d", digits, random.IntN(50)-25), 64)
		plain := strconv.FormatFloat(number, 'f', -1, 64)
		scientific := strings.NewReplacer("e-0", "e-", "e+0", "e+").Replace(strconv.FormatFloat(number, 'e', -1, 64))
		doubles = append(doubles, plain, "-"+plain+".0", scientific)
	}
	w.ask(doubles...)
}

func TestDecodeAgreesWithServer(t *testing.T) {
	w := newWitness(t)
	w.fillCollections()
	w.ask("SELECT", "9")
	w.fillStreams()
	if w.Knows("ARSET") {
		w.fillArrays()
	}
	if w.Knows("FUNCTION") {
		w.ask("FUNCTION", "LOAD", "#!lua name='lib'\nredis.register_function('f', function() return 1 end)")
	}
	for _, compression := range []string{"yes", "no"} {
		w.ask("CONFIG", "SET", "rdbcompression", compression)
		w.ask("SAVE")
		w.check("compression "+compression, rig.ReadFile(t, filepath.Join(w.Dir, "dump.rdb")))
	}
}

// A server still loads the encodings that it no longer writes, so it can judge those too.
func TestDecodeAgreesWithServerOnRealFiles(t *testing.T) {
	w := newWitness(t)
	flavor, release := w.Release()
	for _, file := range realDumps(t) {
		data := rig.ReadFile(t, file)
		s := walk(t, data, Options{})
		// Fields may have expired since the file was written.
		suitable := len(s.Modules) == 0 && !s.Enterprise && !s.HasFieldExpiries() && s.Keys > 0 && s.Keys < 1000
		// Servers refuse the count byte of this file's zipmap.
		refused := filepath.Base(file) == "zipmap_big_len.rdb"
		if suitable && !refused && Loads(s.Header, flavor, release) {
			rig.WriteFile(t, filepath.Join(w.Dir, "dump.rdb"), data)
			if w.Knows("FUNCTION") {
				w.ask("FUNCTION", "FLUSH")
			}
			w.ask("DEBUG", "RELOAD", "NOSAVE")
			w.check(file, data)
		}
	}
}
