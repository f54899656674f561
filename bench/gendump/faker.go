package main

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
)

// faker invents keys. Its words follow Zipf's law, so that its text compresses
// about as well as prose does.
type faker struct {
	*rand.Rand
	zipf  *rand.Zipf
	words []string
}

func newFaker(seed uint64) *faker {
	f := &faker{Rand: rand.New(rand.NewPCG(seed, 0)), words: make([]string, 20_000)}
	f.zipf = rand.NewZipf(f.Rand, 1.2, 2, uint64(len(f.words)-1))
	for i := range f.words {
		for range 1 + f.IntN(3) {
			consonant := f.pick("t", "n", "s", "r", "l", "d", "m", "c", "p", "b", "th", "st", "g", "w")
			ending := f.pick("e", "a", "o", "i", "u", "er", "an", "in", "ou")
			f.words[i] += consonant + ending
		}
	}
	return f
}

func (f *faker) pick(choices ...string) string { return choices[f.IntN(len(choices))] }
func (f *faker) word() string                  { return f.words[f.zipf.Uint64()] }
func (f *faker) number(below int) string       { return strconv.Itoa(f.IntN(below)) }
func (f *faker) userID() string                { return strconv.Itoa(1_000_000 + f.IntN(4_000_000)) }
func (f *faker) timestamp() string             { return strconv.Itoa(1_790_000_000 + f.IntN(5_000_000)) }
func (f *faker) token(size int) string         { return hex.EncodeToString(f.noise(size)) }

// lifetime is in seconds, and long enough that no key expires in a benchmark.
func (f *faker) lifetime() string { return strconv.Itoa(86400 + f.IntN(30*86400)) }

func (f *faker) noise(size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(f.Uint32())
	}
	return b
}

func (f *faker) text(words int) string {
	parts := make([]string, words)
	for i := range parts {
		parts[i] = f.word()
	}
	return strings.Join(parts, " ")
}

func (f *faker) session(string) []string {
	user := f.userID()
	csrf := f.token(16)
	ip := fmt.Sprintf("10.%d.%d.%d", f.IntN(256), f.IntN(256), f.IntN(256))
	system := f.pick("Windows NT 10.0; Win64; x64", "Macintosh; Intel Mac OS X 10_15_7", "X11; Linux x86_64", "Linux; Android 15")
	browser := f.pick("Chrome", "Firefox", "Safari")
	agent := fmt.Sprintf("Mozilla/5.0 (%s) %s/%d.0", system, browser, 130+f.IntN(12))
	locale := f.pick("en-US", "en-GB", "de-DE", "pt-BR")
	created := f.timestamp()
	lastPath := "/" + f.word() + "/" + f.word()
	value := fmt.Sprintf(`{"user_id":%s,"csrf":"%s","ip":"%s","agent":"%s","locale":"%s","created_at":%s,"last_path":"%s"}`,
		user, csrf, ip, agent, locale, created, lastPath)
	return []string{"SET", "session:" + f.token(16), value, "EX", f.lifetime()}
}

func (f *faker) document(id string) []string {
	items := make([]string, 1+f.IntN(8))
	for i := range items {
		items[i] = fmt.Sprintf(`{"sku":"SKU-%s","title":"%s","quantity":%d,"price":%d.99,"in_stock":%t}`,
			f.number(50_000), f.text(3), 1+f.IntN(4), f.IntN(200), f.IntN(10) > 0)
	}
	customer := f.userID()
	status := f.pick("open", "paid", "shipped", "returned")
	updated := f.timestamp()
	description := f.text(10 + f.IntN(150))
	value := fmt.Sprintf(`{"id":%s,"customer_id":%s,"status":"%s","updated_at":%s,"items":[%s],"description":"%s"}`,
		id, customer, status, updated, strings.Join(items, ","), description)
	if f.IntN(3) == 0 {
		return []string{"SET", "cache:order:" + id, value, "EX", f.lifetime()}
	}
	return []string{"SET", "order:" + id, value}
}

func (f *faker) counter(id string) []string {
	key := "count:" + f.pick("views", "likes", "api") + ":" + id
	return []string{"INCRBY", key, strconv.FormatUint(1+f.zipf.Uint64(), 10)}
}

func (f *faker) profile(id string) []string {
	return []string{
		"HSET", "user:" + id,
		"name", f.text(2),
		"email", f.word() + f.number(1000) + "@example." + f.pick("com", "org", "net"),
		"plan", f.pick("free", "free", "pro", "team"),
		"country", f.pick("US", "DE", "IN", "BR", "JP"),
		"created_at", f.timestamp(),
		"last_login", f.timestamp(),
		"visits", f.number(500),
		"bio", f.text(f.IntN(8)),
	}
}

func (f *faker) events(id string) []string {
	words := []string{"RPUSH", "events:" + id}
	for range 1 + f.IntN(100) {
		words = append(words, fmt.Sprintf(`{"at":%s,"type":"%s","path":"/%s/%s"}`,
			f.timestamp(), f.pick("view", "view", "click", "search", "purchase"), f.word(), f.number(10_000)))
	}
	return words
}

func (f *faker) followers(id string) []string {
	key := "followers:" + id
	member := f.userID
	if f.IntN(2) == 0 {
		key = "tags:" + id
		member = f.word
	}
	words := []string{"SADD", key}
	for range 1 + f.IntN(200) {
		words = append(words, member())
	}
	return words
}

func (f *faker) ranking(id string) []string {
	words := []string{"ZADD", "ranking:" + id}
	for range 1 + f.IntN(160) {
		words = append(words, f.number(100_000), "user:"+f.userID())
	}
	return words
}

// blob stands for images and for values that the application compressed.
func (f *faker) blob(id string) []string {
	return []string{"SET", "thumbnail:" + id, string(f.noise(500 + f.IntN(7000)))}
}
