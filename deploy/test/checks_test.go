package test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
	security "k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"

	"redoubt/internal/rig"
)

// checkSettings has the program load a configuration. A restore that finds data
// ends before it contacts anything.
func checkSettings(t *testing.T, settings string) {
	t.Helper()
	dir := t.TempDir()
	rig.WriteFile(t, filepath.Join(dir, "dump.rdb"), []byte("data"))
	file := rig.WriteFile(t, filepath.Join(dir, "redoubt.yaml"), []byte(settings))
	restore := exec.Command(redoubt, "restore", "--if-empty", "--dir", dir, "--config", file, "--store", t.TempDir())
	contains(t, run(t, restore), "already holds data")
}

// checkArgs has the program parse a command line, which it does before it shows the help.
func checkArgs(t *testing.T, args []string) {
	t.Helper()
	help := exec.Command(redoubt, append(slices.Clone(args), "--help")...)
	contains(t, run(t, help), "Usage:\n  redoubt "+args[0])
}

// checkRestricted applies the restricted Pod Security profile.
func checkRestricted(t *testing.T, pod core.PodTemplateSpec) {
	t.Helper()
	evaluator, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	rig.Must(t, err)
	restricted := security.LevelVersion{Level: security.LevelRestricted, Version: security.LatestVersion()}
	results := evaluator.EvaluatePod(restricted, &pod.ObjectMeta, &pod.Spec)
	if result := policy.AggregateCheckResults(results); !result.Allowed {
		t.Errorf("not restricted: %s", result.ForbiddenDetail())
	}
}

// checkPod checks that a pod is restricted, and has what Redoubt needs.
func checkPod(t *testing.T, all objects, pod core.PodTemplateSpec) {
	t.Helper()
	checkRestricted(t, pod)
	volumes := map[string]core.Volume{}
	for _, volume := range pod.Spec.Volumes {
		if _, twice := volumes[volume.Name]; twice {
			t.Errorf("two volumes are named %s", volume.Name)
		}
		volumes[volume.Name] = volume
	}
	ours := 0
	for _, c := range containers(pod.Spec) {
		mounts := map[string]core.VolumeMount{}
		for _, mount := range c.VolumeMounts {
			if _, ok := volumes[mount.Name]; !ok {
				t.Fatalf("%s mounts %s, which is no volume", c.Name, mount.Name)
			}
			mounts[mount.MountPath] = mount
		}
		if strings.Contains(c.Image, "redoubt") {
			ours++
			settingsVolume := volumes[mounts["/etc/redoubt"].Name]
			settings := all.configMap(t, settingsVolume.ConfigMap.Name)["redoubt.yaml"]
			checkContainer(t, c, mounts, settings)
		}
	}
	if ours == 0 {
		t.Error("the pod has no container of Redoubt's")
	}
}

func checkContainer(t *testing.T, c core.Container, mounts map[string]core.VolumeMount, settings string) {
	t.Helper()
	args := c.Args
	if len(c.Command) > 0 {
		equal(t, "the program", c.Command[0], "redoubt")
		args = slices.Concat(c.Command[1:], args)
	}
	checkArgs(t, args)
	checkSettings(t, settings)
	equal(t, c.Name+" has a probe", c.ReadinessProbe != nil || c.StartupProbe != nil, false)

	store, hasStore := mounts["/var/lib/redoubt"]
	equal(t, c.Name+" can write its store", hasStore && !store.ReadOnly, true)
	command := args[0]
	usesData := command == "run" || command == "restore"
	if usesData && strings.Contains(settings, "data-dir") {
		data, hasData := mounts["/data"]
		equal(t, c.Name+" has the data volume", hasData, true)
		equal(t, c.Name+" has the data read-only", data.ReadOnly, command == "run")
	}
	for _, named := range regexp.MustCompile(`(?m)([\w-]+): (/\S+)$`).FindAllStringSubmatch(settings, -1) {
		key, path := named[1], named[2]
		if key == "store" || key == "data-dir" {
			continue
		}
		_, mounted := mounts[filepath.Dir(path)]
		equal(t, c.Name+" has "+path, mounted, needsFile(command, key))
	}
}

// needsFile reports whether a command reads the file that a setting names.
func needsFile(command, setting string) bool {
	switch setting {
	case "passphrase-file":
		return command != "status"
	case "redis-password-file":
		return command != "status" && command != "drill"
	default:
		return true
	}
}
