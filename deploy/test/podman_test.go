package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"redoubt/internal/rig"
)

// The images that a podman holds.
const (
	goImage           = "localhost/go:test"
	redisImage        = "localhost/redis:test"
	minimalImage      = "localhost/redoubt:test"
	imageWithServer   = "localhost/redoubt:test-server"
	versionOfTheImage = "v1.2.3-test"
)

// podman has a storage of its own, and pulls nothing.
type podman struct {
	sandbox
	dir string
}

const containersConf = `
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
`

func newPodman(t *testing.T) podman {
	t.Helper()
	dir := sharedDir(t) // first, so that it is removed after the sandbox's mounts
	p := podman{newSandbox(t), dir}
	rig.Need(t, "podman")
	rig.WriteFile(t, filepath.Join(dir, "containers.conf"), []byte(containersConf))
	const parents = "/sys/fs/cgroup/*/libpod_parent"
	before, _ := filepath.Glob(parents)
	t.Cleanup(func() {
		run(t, p.command("pod", "rm", "--all", "--force", "--time", "0"))
		run(t, p.command("rm", "--all", "--force", "--time", "0"))
		// No namespace covers the control groups. Only empty ones can be removed.
		if after, _ := filepath.Glob(parents); len(before) == 0 && len(after) > 0 {
			_ = exec.Command("find", append(after, "-depth", "-type", "d", "-delete")...).Run()
		}
	})
	return p
}

func (p podman) command(args ...string) *exec.Cmd {
	cmd := p.sandbox.command(append([]string{"podman", "--root", filepath.Join(p.dir, "root"), "--runroot", "/run/storage"}, args...)...)
	cmd.Env = append(cmd.Env, "CONTAINERS_CONF="+filepath.Join(p.dir, "containers.conf"))
	return cmd
}

// standIn makes an image of BusyBox and files of this machine, given by their
// paths in the image, with the libraries that they need.
func (p podman) standIn(t *testing.T, image string, files map[string]string, env ...string) {
	t.Helper()
	root := sharedDir(t)
	add := func(to, from string) { run(t, exec.Command("install", "-D", from, filepath.Join(root, to))) }
	files["/bin/busybox"] = rig.Need(t, "busybox")
	for to, from := range files {
		add(to, from)
		libraries, _ := exec.Command("ldd", from).Output() // it fails for what has none
		for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(libraries), -1) {
			add(library, library)
		}
	}
	for _, applet := range strings.Fields("sh mkdir od sed tr") {
		rig.Must(t, os.Symlink("busybox", filepath.Join(root, "bin", applet)))
	}
	rig.Must(t, os.Mkdir(filepath.Join(root, "tmp"), 0o755))
	archive := filepath.Join(t.TempDir(), "image.tar")
	run(t, exec.Command("tar", "-C", root, "-cf", archive, "."))
	args := []string{"import", "--change", "ENV PATH=/usr/local/bin:/usr/local/go/bin:/bin"}
	for _, pair := range env {
		args = append(args, "--change", "ENV "+pair)
	}
	run(t, p.command(append(args, archive, image)...))
}

// build makes both targets of the real Dockerfile. The builder's image trusts caFile alone.
func (p podman) build(t *testing.T, caFile string) {
	t.Helper()
	p.standIn(t, goImage, map[string]string{"/etc/ssl/certs/ca-certificates.crt": caFile}, "GOPROXY=off", "GOMODCACHE=/modules", "GOCACHE=/cache")
	p.standIn(t, redisImage, map[string]string{"/bin/redis-server": rig.RedisBinary(t), "/bin/redis-cli": rig.Need(t, "redis-cli")})
	dirs := strings.Split(run(t, exec.Command("go", "env", "GOROOT", "GOMODCACHE", "GOCACHE")), "\n")
	args := []string{
		"build", "--pull-never", "--network", "none", "--layers",
		"--build-arg", "GO_IMAGE=" + goImage, "--build-arg", "SERVER_IMAGE=" + redisImage, "--build-arg", "VERSION=" + versionOfTheImage,
		"-v", dirs[0] + ":/usr/local/go:ro", "-v", dirs[1] + ":/modules:ro", "-v", dirs[2] + ":/cache",
	}
	run(t, p.command(append(args, "--tag", minimalImage, rig.Root())...))
	run(t, p.command(append(args, "--tag", imageWithServer, "--target", "server", rig.Root())...))
}
