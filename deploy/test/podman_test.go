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

// These are the images that the tests build, and the version of Redoubt in them.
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
	// The directory is made first, so that it is removed after the sandbox's mounts.
	dir := sharedDir(t)
	p := podman{newSandbox(t), dir}
	rig.Need(t, "podman")
	rig.WriteFile(t, filepath.Join(dir, "containers.conf"), []byte(containersConf))
	const parents = "/sys/fs/cgroup/*/libpod_parent"
	before, _ := filepath.Glob(parents)
	t.Cleanup(func() {
		run(t, p.command("pod", "rm", "--all", "--force", "--time", "0"))
		run(t, p.command("rm", "--all", "--force", "--time", "0"))
		// No namespace covers the control groups. Only empty groups can be removed.
		after, _ := filepath.Glob(parents)
		if len(before) == 0 && len(after) > 0 {
			_ = exec.Command("find", append(after, "-depth", "-type", "d", "-delete")...).Run()
		}
	})
	return p
}

func (p podman) command(args ...string) *exec.Cmd {
	start := []string{"podman", "--root", filepath.Join(p.dir, "root"), "--runroot", "/run/storage"}
	cmd := p.sandbox.command(append(start, args...)...)
	cmd.Env = append(cmd.Env, "CONTAINERS_CONF="+filepath.Join(p.dir, "containers.conf"))
	return cmd
}

// makeBaseImage makes an image that stands in for a public base image. It holds BusyBox,
// files of this machine and their libraries. The keys of files are the paths in the image.
func (p podman) makeBaseImage(t *testing.T, image string, files map[string]string, env ...string) {
	t.Helper()
	root := sharedDir(t)
	add := func(to, from string) { run(t, exec.Command("install", "-D", from, filepath.Join(root, to))) }
	files["/bin/busybox"] = rig.Need(t, "busybox")
	for to, from := range files {
		add(to, from)
		libraries, _ := exec.Command("ldd", from).Output() // ldd fails for a file that needs no library.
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
	goFiles := map[string]string{"/etc/ssl/certs/ca-certificates.crt": caFile}
	p.makeBaseImage(t, goImage, goFiles, "GOPROXY=off", "GOMODCACHE=/modules", "GOCACHE=/cache")
	redisFiles := map[string]string{"/bin/redis-server": rig.RedisBinary(t), "/bin/redis-cli": rig.Need(t, "redis-cli")}
	p.makeBaseImage(t, redisImage, redisFiles)
	dirs := strings.Split(run(t, exec.Command("go", "env", "GOROOT", "GOMODCACHE", "GOCACHE")), "\n")
	args := []string{
		"build", "--pull-never", "--network", "none", "--layers",
		"--build-arg", "GO_IMAGE=" + goImage,
		"--build-arg", "SERVER_IMAGE=" + redisImage,
		"--build-arg", "VERSION=" + versionOfTheImage,
		"-v", dirs[0] + ":/usr/local/go:ro", "-v", dirs[1] + ":/modules:ro", "-v", dirs[2] + ":/cache",
	}
	run(t, p.command(append(args, "--tag", minimalImage, rig.Root())...))
	run(t, p.command(append(args, "--tag", imageWithServer, "--target", "server", rig.Root())...))
}
