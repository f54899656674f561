package test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/internal/rig"
	"redoubt/internal/rig/s3rig"
)

// testDeb follows docs/vm.md.
func testDeb(t *testing.T, deb string) {
	s := newSandbox(t)
	checkInstall(t, s, deb)

	// The data directory has the owner and mode that Debian's redis-server gives it.
	data := sharedDir(t)
	run(t, s.shell("chown redis:redis "+data+"; chmod 750 "+data))
	server := rig.StartRedis(t, data)
	s3 := s3rig.StartS3(t)
	server.Fill(20)
	run(t, s.command("redoubt", "init", "--yes", "--store", "/var/lib/redoubt", "--redis", server.Addr, "--target", s3.URL("vm")))
	run(t, s.shell("chmod g+r /etc/redoubt/*"))

	checkDaemon(t, s, s3)

	timerCommand := s.findInFile(t, `^ExecStart=(.*)`, "/usr/lib/systemd/system/redoubt-backup.service")
	silent(t, s.asService(timerCommand))
	equal(t, "backups after the timer's", countBackups(t, s3, "bgsave"), 2)

	// Root's restore must leave nothing in the store that the service cannot use.
	restored := t.TempDir()
	run(t, s.command("redoubt", "restore", "--dir", restored))
	equal(t, "the data", rig.StartRedis(t, restored).Fingerprint(), server.Fingerprint())

	rig.Must(t, os.Chmod(data, 0o700))
	for _, command := range []string{"backup", "drill"} {
		cronCommand := s.findInFile(t, `^[\d* ]+ redoubt (\S+ `+command+` .*)`, "/usr/share/redoubt/redoubt.cron")
		silent(t, s.asService(cronCommand))
	}
	equal(t, "backups by cron, with the dump out of reach", countBackups(t, s3, "sync"), 1)
	silent(t, s.shell("find /var/lib/redoubt ! -user redoubt"))

	checkUpgradeAndPurge(t, s, deb)
}

func checkInstall(t *testing.T, s sandbox, deb string) {
	// On slim systems, the files in dpkg.cfg.d make dpkg drop the manual.
	run(t, s.shell("rm -rf /etc/redoubt /var/lib/redoubt /etc/dpkg/dpkg.cfg.d; dpkg --install "+deb))
	equal(t, "version", run(t, s.command("dpkg-query", "-Wf", "${Version}", "redoubt")), "1.2.3~rc1+4.gabcdef0")
	silent(t, s.shell("systemd-analyze verify /usr/lib/systemd/system/redoubt*"))
	contains(t, run(t, s.shell("zcat /usr/share/man/man1/redoubt-restore.1.gz")), `\-\-if\-empty`)
	completion := s.command("bash", "-c", ". /usr/share/bash-completion/completions/redoubt; complete -p redoubt")
	contains(t, run(t, completion), "redoubt")
}

// checkDaemon starts the daemon as systemd would, waits for its first backup and stops it.
func checkDaemon(t *testing.T, s sandbox, s3 *s3rig.S3) {
	socket := filepath.Join(sharedDir(t), "notify")
	notices, err := net.ListenPacket("unixgram", socket)
	rig.Must(t, err)
	defer notices.Close()
	rig.Must(t, os.Chmod(socket, 0o666))
	daemonCommand := s.findInFile(t, `^ExecStart=(.*)`, "/usr/lib/systemd/system/redoubt.service")
	daemon := rig.Start(t, s.command("setpriv", "--reuid=redoubt", "--regid=redoubt", "--init-groups", "--no-new-privs",
		"sh", "-c", "NOTIFY_SOCKET="+socket+" exec "+daemonCommand))
	notice := make([]byte, 100)
	rig.Must(t, notices.SetDeadline(time.Now().Add(time.Minute)))
	n, _, err := notices.ReadFrom(notice)
	rig.Must(t, err)
	equal(t, "the notice", string(notice[:n]), "READY=1")
	rig.WaitFor(t, "the daemon's backup of the dump", func() bool { return countBackups(t, s3, "bgsave") == 1 })
	daemon.Signal(syscall.SIGTERM)
	equal(t, "the daemon's exit code", daemon.ExitCode(), 0)
}

func checkUpgradeAndPurge(t *testing.T, s sandbox, deb string) {
	const listFiles = "find /etc/redoubt /var/lib/redoubt -type f -exec sha1sum {} + | sort"
	before := run(t, s.shell(listFiles))
	contains(t, before, "passphrase", "redoubt.yaml", ".rdb.gpg")
	run(t, s.shell("dpkg --install "+deb+"; dpkg --purge redoubt; test ! -e /usr/bin/redoubt"))
	equal(t, "settings and backups after an upgrade and a purge", run(t, s.shell(listFiles)), before)
}

// countBackups counts the hourly backups in S3 that come from a source.
func countBackups(t *testing.T, s3 *s3rig.S3, source string) (n int) {
	names, _ := filepath.Glob(s3.Dir + "/vm/redis/hourly/*.json")
	for _, name := range names {
		n += strings.Count(readText(t, name), fmt.Sprintf(`"source": %q`, source))
	}
	return n
}

func (s sandbox) shell(script string) *exec.Cmd { return s.command("sh", "-euc", script) }

// asService runs a command line as the service's user.
func (s sandbox) asService(line string) *exec.Cmd {
	return s.command("runuser", "-u", "redoubt", "--", "sh", "-c", "XDG_STATE_HOME=/var/lib exec "+line)
}

// findInFile returns the first group of the first line of a file that matches pattern.
func (s sandbox) findInFile(t *testing.T, pattern, file string) string {
	text := run(t, s.command("cat", file))
	return regexp.MustCompile("(?m)" + pattern).FindStringSubmatch(text)[1]
}
