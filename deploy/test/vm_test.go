package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

func TestUnits(t *testing.T) {
	var units []string
	dir := t.TempDir()
	for _, file := range glob(t, project("deploy/systemd/*")) {
		text := strings.ReplaceAll(readText(t, file), "/usr/bin/redoubt", redoubt)
		unit := rig.WriteFile(t, filepath.Join(dir, filepath.Base(file)), []byte(text))
		rig.Must(t, os.Chmod(unit, 0o644))
		units = append(units, unit)
	}
	// systemd-analyze only warns of an unknown key, so it must print nothing.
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

func TestGoInstallFromAFreshClone(t *testing.T) {
	clone := filepath.Join(t.TempDir(), "clone")
	home := t.TempDir()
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
	restored := rig.StartRedis(t, filepath.Join(home, "restored"))
	equal(t, "the data", restored.Fingerprint(), server.Fingerprint())
}
