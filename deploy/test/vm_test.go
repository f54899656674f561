package test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func TestUnits(t *testing.T) {
	var units []string
	dir := t.TempDir()
	for _, file := range glob(t, project("deploy/systemd/*")) {
		text := strings.ReplaceAll(readText(t, file), "/usr/bin/redoubt", redoubt)
		units = append(units, rig.WriteFile(t, filepath.Join(dir, filepath.Base(file)), []byte(text)))
		rig.Must(t, os.Chmod(units[len(units)-1], 0o644))
	}
	// An unknown key is only a warning.
	silent(t, tool(t, "systemd-analyze", append([]string{"verify", "--man=no"}, units...)...))
	for _, service := range glob(t, filepath.Join(dir, "*.service")) {
		run(t, tool(t, "systemd-analyze", "security", "--offline=true", "--threshold=25", service))
	}
}

func TestPackages(t *testing.T) {
	dist := t.TempDir()
	rig.Need(t, "nfpm")
	run(t, exec.Command(project("scripts/dist.sh"), "v1.2.3-rc1-4-gabcdef0", dist, "linux/"+runtime.GOARCH))

	t.Run("archive", func(t *testing.T) {
		check := exec.Command("sha256sum", "--check", "SHA256SUMS")
		check.Dir = dist
		contains(t, run(t, check), ".tar.gz: OK", ".deb: OK", ".rpm: OK")
		dir := t.TempDir()
		run(t, exec.Command("tar", "-C", dir, "--strip-components=1", "-xf", glob(t, dist+"/*.tar.gz")[0]))
		contains(t, run(t, exec.Command(filepath.Join(dir, "redoubt"), "version")), "v1.2.3-rc1-4-gabcdef0")
		for _, page := range glob(t, dir+"/man/*") {
			format := tool(t, "man", "--warnings", "--local-file", page)
			var warnings strings.Builder
			format.Stderr = &warnings
			out, err := format.Output()
			rig.Must(t, err)
			equal(t, "warnings for "+page, warnings.String(), "")
			contains(t, string(out), "SYNOPSIS", "--config FILE")
		}
	})
	t.Run("deb", func(t *testing.T) { testDeb(t, glob(t, dist+"/*.deb")[0]) })
}

// testDeb follows docs/vm.md.
func testDeb(t *testing.T, deb string) {
	s := newSandbox(t)
	sh := func(script string) *exec.Cmd { return s.command("sh", "-euc", script) }
	asService := func(line string) *exec.Cmd {
		return s.command("runuser", "-u", "redoubt", "--", "sh", "-c", "XDG_STATE_HOME=/var/lib exec "+line)
	}
	find := func(pattern, file string) string {
		return regexp.MustCompile("(?m)" + pattern).FindStringSubmatch(run(t, s.command("cat", file)))[1]
	}

	// Slim systems have dpkg drop the manual.
	run(t, sh("rm -rf /etc/redoubt /var/lib/redoubt /etc/dpkg/dpkg.cfg.d; dpkg --install "+deb))
	equal(t, "version", run(t, s.command("dpkg-query", "-Wf", "${Version}", "redoubt")), "1.2.3~rc1+4.gabcdef0")
	silent(t, sh("systemd-analyze verify /usr/lib/systemd/system/redoubt*"))
	contains(t, run(t, sh("zcat /usr/share/man/man1/redoubt-restore.1.gz")), `\-\-if\-empty`)
	contains(t, run(t, s.command("bash", "-c", ". /usr/share/bash-completion/completions/redoubt; complete -p redoubt")), "redoubt")

	// The directory is as Debian's redis-server has it.
	data := sharedDir(t)
	run(t, sh("chown redis:redis "+data+"; chmod 750 "+data))
	server, s3 := rig.StartRedis(t, data), rig.StartS3(t)
	server.Fill(20)
	run(t, s.command("redoubt", "init", "--yes", "--store", "/var/lib/redoubt", "--redis", server.Addr, "--target", s3.URL("vm")))
	run(t, sh("chmod g+r /etc/redoubt/*"))
	backups := func(source string) (n int) {
		names, _ := filepath.Glob(s3.Dir + "/vm/redis/hourly/*.json")
		for _, name := range names {
			n += strings.Count(readText(t, name), fmt.Sprintf(`"source": %q`, source))
		}
		return n
	}

	// The daemon, as systemd would start it.
	socket := filepath.Join(sharedDir(t), "notify")
	notices, err := net.ListenPacket("unixgram", socket)
	rig.Must(t, err)
	defer notices.Close()
	rig.Must(t, os.Chmod(socket, 0o666))
	daemon := rig.Start(t, s.command("setpriv", "--reuid=redoubt", "--regid=redoubt", "--init-groups", "--no-new-privs",
		"sh", "-c", "NOTIFY_SOCKET="+socket+" exec "+find(`^ExecStart=(.*)`, "/usr/lib/systemd/system/redoubt.service")))
	notice := make([]byte, 100)
	rig.Must(t, notices.SetDeadline(time.Now().Add(time.Minute)))
	n, _, err := notices.ReadFrom(notice)
	rig.Must(t, err)
	equal(t, "the notice", string(notice[:n]), "READY=1")
	rig.WaitFor(t, "the daemon's backup of the dump", func() bool { return backups("bgsave") == 1 })
	daemon.Signal(syscall.SIGTERM)
	equal(t, "the daemon's exit code", daemon.ExitCode(), 0)

	silent(t, asService(find(`^ExecStart=(.*)`, "/usr/lib/systemd/system/redoubt-backup.service")))
	equal(t, "backups after the timer's", backups("bgsave"), 2)

	// Root's restore must leave nothing in the store that the service cannot use.
	restored := t.TempDir()
	run(t, s.command("redoubt", "restore", "--dir", restored))
	equal(t, "the data", rig.StartRedis(t, restored).Fingerprint(), server.Fingerprint())

	rig.Must(t, os.Chmod(data, 0o700))
	for _, command := range []string{"backup", "drill"} {
		silent(t, asService(find(`^[\d* ]+ redoubt (\S+ `+command+` .*)`, "/usr/share/redoubt/redoubt.cron")))
	}
	equal(t, "backups by cron, with the dump out of reach", backups("sync"), 1)
	silent(t, sh("find /var/lib/redoubt ! -user redoubt"))

	const kept = "find /etc/redoubt /var/lib/redoubt -type f -exec sha1sum {} + | sort"
	before := run(t, sh(kept))
	contains(t, before, "passphrase", "redoubt.yaml", ".rdb.gpg")
	run(t, sh("dpkg --install "+deb+"; dpkg --purge redoubt; test ! -e /usr/bin/redoubt"))
	equal(t, "settings and backups after an upgrade and a purge", run(t, sh(kept)), before)
}

func TestGoInstallFromAFreshClone(t *testing.T) {
	clone, home := filepath.Join(t.TempDir(), "clone"), t.TempDir()
	run(t, tool(t, "git", "clone", "--quiet", rig.Root(), clone))
	install := exec.Command("go", "-C", clone, "install", "./cmd/redoubt")
	install.Env = append(os.Environ(), "GOBIN="+home)
	run(t, install)
	rig.Must(t, os.RemoveAll(clone))

	server := rig.StartRedis(t, t.TempDir())
	server.Fill(20)
	for _, args := range [][]string{
		{"init", "--yes", "--store", "store", "--redis", server.Addr},
		{"backup"},
		{"restore", "--dir", "restored"},
	} {
		cmd := exec.Command(filepath.Join(home, "redoubt"), append(args, "--config", "redoubt.yaml")...)
		cmd.Dir = home
		run(t, cmd)
	}
	equal(t, "the data", rig.StartRedis(t, filepath.Join(home, "restored")).Fingerprint(), server.Fingerprint())
}
