package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/internal/rig"
	"redoubt/internal/watch/alert"
)

// daemon starts `redoubt run`, with no scrub or drill unless args ask for them.
func (u *operator) daemon(args ...string) *rig.Process {
	return rig.Start(u, u.command(append([]string{"run", "--scrub-schedule", "off", "--drill-schedule", "off"}, args...)...))
}

func backupsIn(dir string) int {
	files, _ := filepath.Glob(filepath.Join(dir, "redis/hourly/*.json"))
	return len(files)
}

func (u *operator) awaitBackups(dir string, n int) {
	u.Helper()
	rig.WaitFor(u, fmt.Sprint(n, " backups in ", dir), func() bool { return backupsIn(dir) >= n })
}

func awaitLog(t testing.TB, p *rig.Process, text string) {
	t.Helper()
	rig.WaitFor(t, "the log to say "+text, func() bool { return strings.Contains(p.Output(), text) })
}

// alerts sends the program's alerts to a webhook, and returns a function that
// lists the alerts received so far.
func (u *operator) alerts() func() string {
	inbox := rig.StartInbox(u)
	u.setenv("REDOUBT_ALERT_WEBHOOK=" + inbox.URL)
	return func() string {
		var all []string
		for _, letter := range inbox.Letters() {
			var e alert.Event
			rig.Must(u, json.Unmarshal([]byte(letter.Body), &e))
			all = append(all, strings.TrimSpace(fmt.Sprint(e.State, " ", e.Kind, " ", e.Place)))
		}
		return strings.Join(all, ", ")
	}
}

func stop(t testing.TB, p *rig.Process) {
	t.Helper()
	p.Signal(syscall.SIGTERM)
	equal(t, "exit code", p.ExitCode(), 0)
}

func TestOneOfTwoHostsGoesAway(t *testing.T) {
	u := newOperator(t)
	u.redis()
	one, two := rig.StartSSH(t, rig.SSHShell), rig.StartSSH(t, rig.SSHShell)
	u.configure("targets:\n%s%s", sshTarget("one", one), sshTarget("two", two))
	alerts := u.alerts()
	d := u.daemon("--schedule", "@every 2s", "--retry-for", "3s")
	awaitLog(t, d, "backup made")

	two.Stop()
	rig.WaitFor(t, "an alert", func() bool { return alerts() != "" })
	u.awaitBackups(one.Dir, backupsIn(one.Dir)+3)
	equal(t, "alerts", alerts(), "firing ship-failed two")

	missed := backupsIn(one.Dir)
	two.Restart()
	u.awaitBackups(two.Dir, missed)
	rig.WaitFor(t, "the alert to end", func() bool { return strings.Contains(alerts(), "resolved") })
	stop(t, d)
	equal(t, "alerts", alerts(), "firing ship-failed two, resolved ship-failed two")
	u.ok("verify")
}

func TestDaemonWaitsForRedisAndObeysSignals(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--save", "3600 1")
	r.Stop()
	alerts := u.alerts()
	notices, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(t.TempDir(), "n")})
	rig.Must(t, err)
	defer notices.Close()
	u.setenv("NOTIFY_SOCKET=" + notices.LocalAddr().String())
	d := u.daemon("--schedule", "@yearly")
	awaitLog(t, d, "waiting for Redis")
	r.Restart()
	awaitLog(t, d, "backup made")

	u.configure("keep-daily: soon")
	d.Signal(syscall.SIGHUP)
	awaitLog(t, d, "old settings stay")
	u.configure("target: file://%s", u.path("far"))
	d.Signal(syscall.SIGHUP)
	u.awaitBackups(u.path("far"), 1)

	// The passphrase is read anew for each run.
	u.write("passphrase", "the second one")
	d.Signal(syscall.SIGUSR1)
	u.awaitBackups(u.path("far"), 2)
	stop(t, d)
	equal(t, "digest", u.restored(), r.Fingerprint())
	equal(t, "alerts", alerts(), "")

	var said []string
	rig.Must(t, notices.SetReadDeadline(time.Now().Add(time.Minute)))
	buffer := make([]byte, 100)
	for len(said) < 6 {
		n, err := notices.Read(buffer)
		rig.Must(t, err)
		said = append(said, string(buffer[:n]))
	}
	equal(t, "sd_notify", strings.Join(said, " "), "READY=1 RELOADING=1 READY=1 RELOADING=1 READY=1 STOPPING=1")
}

func TestDumpOfAStoppingServerIsShipped(t *testing.T) {
	u := newOperator(t)
	r := u.redis("--save", "3600 1")
	d := u.daemon("--backup-on-stop", "--target", "file://"+u.path("far"))
	awaitLog(t, d, "backup made")
	r.Run("SET", "last", "words")
	want := r.Fingerprint()
	d.Signal(syscall.SIGTERM)
	awaitLog(t, d, "stopping")
	r.Stop()
	equal(t, "exit code", d.ExitCode(), 0)
	equal(t, "digest", u.restored("--from", u.path("far")), want)
}

func TestStopAbandonsASlowTargetQuietly(t *testing.T) {
	u := newOperator(t)
	u.redis()
	alerts := u.alerts()
	d := u.daemon("--target", "file://"+u.path("far"), "--bandwidth", "10", "--stop-timeout", "1s")
	u.awaitBackups(u.store, 1)
	stop(t, d)
	equal(t, "alerts", alerts(), "")
	equal(t, "backups on the target", backupsIn(u.path("far")), 0)
}

func TestMetricsAreRightAfterARestart(t *testing.T) {
	u := newOperator(t)
	u.redis()
	u.setenv("REDOUBT_TARGET=file://" + u.path("far"))
	made := u.backup().DataTime
	address := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	u.daemon("--listen", address, "--schedule", "@yearly", "--store", u.path("new-pod")).WaitListening(address)
	response, err := http.Get("http://" + address + "/metrics")
	rig.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	outcome{t: t, stdout: string(body)}.says(fmt.Sprintf(`far"} %g`, float64(made.Unix())))
}
