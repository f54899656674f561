package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"redoubt/agent"
	"redoubt/internal/rig"
)

// The disaster test drives a real server and a real daemon through a random history of
// writes and events. The server's own data, read at quiet moments, is the truth. Every
// restore must equal that truth, or fail, or name the difference.

// TestDisasters runs random histories. REDOUBT_TEST_HISTORIES says how many, and
// REDOUBT_TEST_SEED which is the first. A seed alone runs that one history.
func TestDisasters(t *testing.T) {
	t.Parallel()
	first, count := 1, 2
	if chosen, err := strconv.Atoi(os.Getenv("REDOUBT_TEST_SEED")); err == nil {
		first, count = chosen, 1
	}
	if chosen, err := strconv.Atoi(os.Getenv("REDOUBT_TEST_HISTORIES")); err == nil {
		count = chosen
	}
	for seed := first; seed < first+count; seed++ {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			d := newDisaster(t, uint64(seed))
			for range 5 {
				d.happen(events[d.random.IntN(len(events))])
			}
			d.checkRestores()
		})
	}
}

// TestEachDisaster makes sure that no kind of event is left to chance.
func TestEachDisaster(t *testing.T) {
	t.Parallel()
	for _, e := range events {
		t.Run(e.name, func(t *testing.T) {
			d := newDisaster(t, 0)
			d.happen(e)
			d.checkRestores()
		})
	}
}

func TestPlainHistoryRestoresExactlyAndWithoutWarnings(t *testing.T) {
	d := newDisaster(t, 0)
	for range 3 {
		d.happen(event{"nothing", func(*disaster) {}})
	}
	d.forbidWarnings = true
	d.checkRestores()
}

// disaster is one history.
type disaster struct {
	*operator
	random *rand.Rand
	server *rig.Redis
	writer *writer
	// proxy stands between the agent and whichever server is the primary.
	proxy *rig.Proxy
	agent *rig.Process

	moments []moment
	// lostWrites says that the server has gone back at some time.
	lostWrites     bool
	forbidWarnings bool
	// story is printed if the test fails.
	story []string
}

// moment is a restore to try, and the data that it should give.
type moment struct {
	args  []string
	truth rig.Dataset
	// journaled says that the agent had received every write, so that no excuse will do.
	journaled bool
	// mustSay is a warning that is due even though the data is right.
	mustSay string
}

func newDisaster(t *testing.T, seed uint64) *disaster {
	d := &disaster{operator: newOperator(t), random: rand.New(rand.NewPCG(seed, 12))}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("seed %d:\n%s", seed, strings.Join(d.story, "\n"))
		}
	})
	// Deriving a key for each segment would take most of a history's time.
	if encrypted := seed%10 == 1; !encrypted {
		d.setenv("REDOUBT_PASSPHRASE_FILE=", "REDOUBT_NO_ENCRYPT=true")
	}
	d.server = d.startServer()
	d.server.Fill(3)
	d.writer = newWriter(d.server, d.random)
	d.proxy = rig.StartProxy(t, d.server.Addr)
	d.setenv("REDOUBT_REDIS="+d.proxy.Addr, "REDOUBT_SERVER_BINARY="+rig.RedisBinary(t))
	d.startAgent()
	d.awaitBackups(d.path("far"), 1)
	d.write()
	d.noteJournaledMoment()
	return d
}

// startServer gives the server save points, so that it saves at a flush and when it stops.
func (d *disaster) startServer() *rig.Redis {
	return rig.StartRedis(d, d.TempDir(), "--save", "3600 1", "--repl-backlog-size", "256kb")
}

func (d *disaster) startAgent() { d.agent = d.daemon(d.followFlags()...) }

func (d *disaster) tell(format string, args ...any) {
	now := time.Now()
	d.story = append(d.story, fmt.Sprintf("@%d.%03d ", now.Unix(), now.Nanosecond()/1e6)+fmt.Sprintf(format, args...))
}

// happen lets an event take place between writes.
func (d *disaster) happen(e event) {
	d.tell("event: %s", e.name)
	e.run(d)
	d.write()
	d.noteJournaledMoment()
}

func (d *disaster) write() {
	d.writer.write(d.server, 40)
	d.tell("wrote, up to offset %s", d.server.Field("master_repl_offset"))
}

// noteJournaledMoment waits until the agent has shipped every write, and then notes the truth.
func (d *disaster) noteJournaledMoment() {
	d.awaitJournal()
	d.noteMoment(true)
}

// noteMoment reads the truth, and lets the second end with no further write.
func (d *disaster) noteMoment(journaled bool) {
	truth := d.server.Dataset()
	at := nextSecond(d)
	d.tell("moment %s, with %d keys", at, len(truth))
	m := moment{args: []string{"--at", at}, truth: truth, journaled: journaled}
	if d.lostWrites {
		m.mustSay = "went back"
	}
	d.moments = append(d.moments, m)
}

// awaitJournal returns once the target has all that the server has, in a segment of the
// server's current history and with a snapshot to replay it on.
func (d *disaster) awaitJournal() {
	d.Helper()
	before := d.serverOffset()
	var marked time.Time
	pause := 500 * time.Millisecond
	rig.WaitFor(d, "the journal to reach the target", func() bool {
		// The mark may go into a snapshot and not into the journal, so it is repeated, but
		// ever less often: on a busy machine, the agent must get to catch up. The mark is so long
		// that no ping can be mistaken for it.
		if time.Since(marked) > pause {
			pause *= 2
			d.server.Run("SET", "mark", strings.Repeat("x", 200))
			marked = time.Now()
		}
		return d.targetReaches(d.server.Field("master_replid"), before+200)
	})
}

func (d *disaster) serverOffset() int64 {
	offset, _ := strconv.ParseInt(d.server.Field("master_repl_offset"), 10, 64)
	return offset
}

// checkRestores loses the agent's machine, and restores every moment from the target.
func (d *disaster) checkRestores() {
	end := d.moments[len(d.moments)-1]
	end.args = nil
	d.agent.Kill()
	rig.Must(d, os.RemoveAll(d.store))
	for _, m := range append(d.moments, end) {
		if problem := d.judge(m); problem != "" {
			d.Errorf("restore %s: %s", strings.Join(m.args, " "), problem)
		}
	}
	// Whatever has happened, the journal is sound, so a drill must not raise a false alarm.
	d.ok("drill", "--from", d.path("far"))
}

// excuses are the warnings that name a difference from the data that was asked for.
var excuses = []string{"may be missing", "has a gap"}

// judge restores one moment, and says what is wrong with the outcome.
func (d *disaster) judge(m moment) (problem string) {
	dir := d.TempDir()
	var stdout, stderr bytes.Buffer
	cmd := d.command(slices.Concat([]string{"restore", "--json", "--from", d.path("far"), "--dir", dir, "--appendonly=no"}, m.args)...)
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); err != nil {
		refused := cmd.ProcessState.ExitCode() == 1 && len(tree(d, dir)) == 0
		if refused && !m.journaled {
			return ""
		}
		return fmt.Sprintf("%v: %s", err, &stderr)
	}
	var result agent.RestoreResult
	rig.Must(d, json.Unmarshal(stdout.Bytes(), &result))
	warnings := strings.Join(result.Warnings, "\n")

	restored := rig.StartRedis(d, dir)
	defer restored.Kill()
	differences := restored.Dataset().Differences(m.truth)
	excused := !m.journaled && slices.ContainsFunc(excuses, func(excuse string) bool { return strings.Contains(warnings, excuse) })
	switch {
	case differences != "" && !excused:
		return fmt.Sprintf("%s\nfrom %s, with the warnings: %s", differences, result.ID, warnings)
	case !strings.Contains(warnings, m.mustSay):
		return fmt.Sprintf("no warning says %q: %s", m.mustSay, warnings)
	case d.forbidWarnings && warnings != "":
		return "it warns: " + warnings
	default:
		return ""
	}
}
