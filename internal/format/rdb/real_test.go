package rdb

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"redoubt/internal/rig"
)

func TestSamples(t *testing.T) {
	rows := slices.DeleteFunc(table(t, filepath.Join(rig.Root(), "testdata", "samples")),
		func(row map[string]string) bool { return row["header"] == "manifest" })
	equal(t, "samples", len(rows), len(sampleNames))
	for _, row := range rows {
		data := sample(t, row["file"])
		o := Options{Deep: true, Largest: 3}
		s := walk(t, data, o)
		expect(t, row["file"], s, Valid, "")
		equal(t, row["file"], fmt.Sprint(s.Header, " ", s.Keys, " ", s.Checksum), row["header"]+" "+row["keys"]+" ok")
		equal(t, "flavor", s.Flavor, strings.Split(row["file"], "-")[0])

		// The smallest buffer and the shortest reads put a boundary everywhere.
		r := bufio.NewReaderSize(iotest.OneByteReader(bytes.NewReader(append(data, "*1\r\n"...))), 16)
		scanned, err := Scan(r, o)
		rig.Must(t, err)
		rest, _ := io.ReadAll(r)
		if !reflect.DeepEqual(scanned, s) || string(rest) != "*1\r\n" {
			t.Errorf("Scan left %q and gave %+v, want %+v", rest, scanned, s)
		}

		peeked, err := Peek(bytes.NewReader(data))
		rig.Must(t, err)
		sameAux := !peeked.Created.IsZero() && peeked.Created.Equal(s.Created) && peeked.Writer == s.Writer
		stoppedEarly := peeked.Verdict == Valid && peeked.Size <= 200
		if !sameAux || !stoppedEarly {
			t.Errorf("Peek gave %+v", peeked)
		}
	}
}

// expectedTypeCounts reads a column of type bytes and counts, such as "0:3,16:1".
func expectedTypeCounts(column string) map[Type]int64 {
	typeOf := map[string]Type{}
	for typ, numbers := range map[Type]string{
		String: "0", List: "1 10 14 18", Set: "2 11 20", ZSet: "3 5 12 17", Module: "7",
		Hash: "4 9 13 16 22 23 24 25", Stream: "15 19 21 26 27",
	} {
		for _, number := range strings.Fields(numbers) {
			typeOf[number] = typ
		}
	}
	counts := map[Type]int64{}
	for pair := range strings.FieldsFuncSeq(column, func(r rune) bool { return r == ',' }) {
		number, count, _ := strings.Cut(pair, ":")
		n, _ := strconv.ParseInt(count, 10, 64)
		counts[typeOf[number]] += n
	}
	return counts
}

// typeCounts adds up the keys of each type over all databases.
func typeCounts(s Summary) map[Type]int64 {
	counts := map[Type]int64{}
	for _, db := range s.Databases {
		for typ, n := range db.Types {
			counts[typ] += n
		}
	}
	return counts
}

func TestCorpus(t *testing.T) {
	dir := os.Getenv("REDOUBT_CORPUS")
	if dir == "" {
		t.Skip("REDOUBT_CORPUS is not set")
	}
	for _, row := range table(t, dir) {
		name := row["file"]
		data := rig.ReadFile(t, filepath.Join(dir, name))
		isDump := row["header"] != "RESP"
		equal(t, name, IsRDB(data), isDump)
		if !isDump {
			continue
		}
		for _, deep := range []bool{false, true} {
			s := walk(t, data, Options{Deep: deep})
			expect(t, name, s, Valid, "")
			equal(t, name, fmt.Sprintln(s.Header, s.Keys, s.Expiring, s.Checksum),
				fmt.Sprintln(row["header"], row["keys"], row["keys_with_expiry"], row["checksum"]))
			equal(t, name, fmt.Sprint(typeCounts(s)), fmt.Sprint(expectedTypeCounts(row["type:count"])))
			if strings.HasSuffix(name, "redis_40_with_module.rdb") {
				equal(t, name, fmt.Sprint(s.Modules, s.Trailing), "[ReJSON-RL] 40")
			}
		}
	}
}

func TestLiveServer(t *testing.T) {
	for setting, wantChecksum := range map[string]Checksum{"yes": ChecksumOK, "no": ChecksumZero} {
		began := time.Now().Truncate(time.Second)
		r := rig.StartRedis(t, t.TempDir(), "--rdbchecksum", setting, "--maxmemory-policy", "allkeys-lfu")
		r.Fill(200)
		r.Run("XGROUP", "CREATE", "stream:1", "group", "0")
		r.Run("XREADGROUP", "GROUP", "group", "consumer", "STREAMS", "stream:1", ">")
		r.Run("FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('f', function() return 1 end)")
		longName := strings.Repeat("long name ", 100)
		r.Run("EVAL", `
			redis.call('SELECT', 7)
			for i = 1, 2000 do
				redis.call('HSET', 'hash', 'field ' .. i, i)
				redis.call('SADD', 'set', 'member ' .. i)
				redis.call('ZADD', 'zset', i / 7, i)
				redis.call('RPUSH', 'list', i * 7919 * i * i, -i, string.rep('x', i % 300))
			end
			for size = 16370, 16390 do redis.call('RPUSH', 'list', string.rep('y', size)) end
			redis.call('RPUSH', 'list', string.rep('z', 2097146))
			return redis.call('SET', KEYS[1], ARGV[1], 'EX', 1000)`, "1", longName, noise(1, 700_000))
		r.Run("SAVE")

		data := rig.ReadFile(t, filepath.Join(r.Dir, "dump.rdb"))
		s := walk(t, data, Options{Deep: true, Largest: 2, Now: time.Now().Add(time.Hour)})
		expect(t, "dump", s, Valid, "")
		equal(t, "checksum", s.Checksum, wantChecksum)
		equal(t, "databases", len(s.Databases), 2)
		for _, db := range s.Databases {
			server := r.Field(fmt.Sprint("db", db.Index))
			if !strings.HasPrefix(server, fmt.Sprintf("keys=%d,expires=%d,", db.Keys, db.Expiring)) {
				t.Errorf("got %+v, the server has %s", db, server)
			}
		}
		equal(t, "types", fmt.Sprint(s.Databases[0].Types), "map[hash:200 list:200 set:200 stream:200 string:200 zset:200]")
		equal(t, "expired", s.Expired, 1)
		equal(t, "functions", s.Functions, 1)
		equal(t, "writer", s.Writer, r.Field(s.Flavor+"_version"))
		equal(t, "loads", Loads(s.Header, s.Flavor, s.Writer), true)
		createdNow := !s.Created.Before(began) && !s.Created.After(time.Now())
		if !createdNow || s.UsedMemory < 700_000 {
			t.Errorf("created %v, used memory %d", s.Created, s.UsedMemory)
		}
		top := s.Largest[0]
		topFits := top.DB == 7 && top.Key == longName[:MaxText] && top.Bytes/100 == 7000
		restFits := len(s.Largest) == 2 && s.Largest[1].Key == "list"
		if !topFits || !restFits {
			t.Errorf("largest keys: %+v", s.Largest)
		}
	}
}

func noise(seed byte, size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return string(b)
}

func TestCRC64(t *testing.T) {
	equal(t, "check value", CRC64(0, []byte("123456789")), 0xE9C6D914C4B8D9CA)
	data := []byte(noise(2, 9*crcLane))
	for size := 0; size < len(data); size += 7 {
		equal(t, fmt.Sprint(size, " bytes"), CRC64(CRC64(0, data[:size]), data[size:]), referenceCRC(data))
	}
}

func TestServersThatLoad(t *testing.T) {
	for header, want := range map[string]string{
		"REDIS0010": "Redis 7.0 or Valkey 7.2", "REDIS0014": "Redis 8.8 (no Valkey)", "VALKEY080": "Valkey 9.0 (no Redis)",
		"REDIS0042": "a Redis newer than 8.12 (no Valkey)", "VALKEY011": "", "REDIS+010": "", "000000010": "",
	} {
		equal(t, header, OldestServer(header), want)
	}
	for words, want := range map[string]bool{
		"REDIS0010 redis 7.0.15": true, "REDIS0011 redis 7.0.15": false, "REDIS0015 redis 8.8.0": false,
		"REDIS0015 redis 8.10.1": true, "REDIS0011 valkey 7.2.5": true, "REDIS0012 valkey 9.1.0": false,
		"VALKEY080 valkey 8.1.7": false, "VALKEY080 valkey 9.0.0": true, "VALKEY080 redis 255.255.255": false,
		"REDIS0018 redis 8.12.0": false, "REDIS0018 redis 9.0.0": true, "REDIS0009 redis unknown": false,
	} {
		w := strings.Fields(words)
		equal(t, words, Loads(w[0], w[1], w[2]), want)
	}
}
