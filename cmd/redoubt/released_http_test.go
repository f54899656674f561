package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"redoubt/internal/rig"
)

var (
	// routeLiteral matches a path, or a pattern of http.ServeMux, in the code.
	routeLiteral = regexp.MustCompile(`^(?:GET )?(/(?:[\w-]+[/.]?)*)(?:\{\$\})?$`)
	metricType   = regexp.MustCompile(`(?m)^# TYPE (\S+) (\w+)$`)
	metricSample = regexp.MustCompile(`(?m)^(\w+)(?:\{(.*)\})? \S+$`)
	metricLabel  = regexp.MustCompile(`(\w+)="((?:[^"\\]|\\.)*)"`)
)

// findRoutes asks a daemon for each listed path, and for each path in the code.
func findRoutes(t *testing.T, names *nameSet) {
	u := machine(t)
	u.sampleOnly()
	address := startServingDaemon(u)
	var candidates []string
	for name := range names.listed {
		candidates = append(candidates, name)
	}
	for _, literals := range loadModuleSource(t).literals {
		candidates = append(candidates, literals...)
	}
	for _, candidate := range candidates {
		match := routeLiteral.FindStringSubmatch(candidate)
		if match == nil {
			continue
		}
		status, _ := askDaemon(t, address, match[1])
		if status == http.StatusOK {
			names.add("GET %s", match[1])
		}
	}
}

// findMetrics scrapes a daemon that has something to say about everything: a
// backup, a target that works, an alert about one that fails, and a server.
func findMetrics(t *testing.T, names *nameSet) {
	u := machine(t)
	u.sampleOnly()
	u.configure("targets: [%q, %q]\nalert-command: 'true'", "file://"+u.path("far"), unmountedTarget(u))
	u.exits(3, "backup")
	address := startServingDaemon(u, "--redis", startInfoServer(t), "--source", "file")
	follower := machine(t)
	server := follower.redis()
	followerAddress := startServingDaemon(follower, follower.followFlags()...)
	// Some series appear only once the daemon has made its plans.
	deadline := time.Now().Add(20 * time.Second)
	for {
		_, scrape := askDaemon(t, address, "/metrics")
		addScrapedMetrics(names, scrape)
		server.Run("INCR", "writes")
		_, scrape = askDaemon(t, followerAddress, "/metrics")
		addScrapedMetrics(names, scrape)
		hasWindow := strings.Contains(scrape, "redoubt_journal_window_")
		complete := hasWindow && len(names.gone()) == 0
		if complete || time.Now().After(deadline) {
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// addScrapedMetrics keeps a metric's labels in one line, since one more label
// breaks queries too. Of the labels' values, only those of task are fixed words.
func addScrapedMetrics(names *nameSet, scrape string) {
	for _, match := range metricType.FindAllStringSubmatch(scrape, -1) {
		names.add("%s %s", match[1], match[2])
	}
	for _, sample := range metricSample.FindAllStringSubmatch(scrape, -1) {
		var labels []string
		for _, label := range metricLabel.FindAllStringSubmatch(sample[2], -1) {
			labels = append(labels, label[1])
			if label[1] == "task" {
				names.add("label task = %q", label[2])
			}
		}
		names.add("%s {%s}", sample[1], strings.Join(labels, ","))
	}
}

// startServingDaemon returns the address of a new daemon, once it listens.
func startServingDaemon(u *operator, args ...string) string {
	address := fmt.Sprintf("127.0.0.1:%d", rig.FreePort(u))
	u.daemon(append(args, "--listen", address)...)
	rig.WaitFor(u, "the daemon to listen", func() bool {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return false
		}
		conn.Close()
		return true
	})
	return address
}

func askDaemon(t *testing.T, address, path string) (status int, body string) {
	response, err := http.Get("http://" + address + path)
	rig.Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return response.StatusCode, string(text)
}

// cannedInfo has each field of INFO that a metric is made from.
const cannedInfo = `redis_version:7.0.15
role:master
loading:0
rdb_changes_since_last_save:0
rdb_bgsave_in_progress:0
rdb_last_save_time:1797843600
rdb_last_bgsave_status:ok
rdb_last_bgsave_time_sec:1
aof_enabled:1
aof_last_bgrewrite_status:ok
aof_last_write_status:ok
aof_current_size:100
`

// startInfoServer stands in for Redis, so that these tests need none. It answers
// INFO and refuses all other commands. It returns its address.
func startInfoServer(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go answerInfo(conn)
		}
	}()
	return listener.Addr().String()
}

func answerInfo(conn net.Conn) {
	defer conn.Close()
	info := strings.ReplaceAll(cannedInfo, "\n", "\r\n")
	lines := bufio.NewScanner(conn)
	for lines.Scan() {
		// A command is an array. The line of its name comes after that of the name's length.
		if !strings.HasPrefix(lines.Text(), "*") {
			continue
		}
		lines.Scan()
		lines.Scan()
		if strings.EqualFold(lines.Text(), "INFO") {
			fmt.Fprintf(conn, "$%d\r\n%s\r\n", len(info), info)
		} else {
			fmt.Fprint(conn, "-ERR unknown command\r\n")
		}
	}
}
