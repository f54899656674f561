package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	"sigs.k8s.io/yaml"

	"redoubt/internal/rig"
)

func example(name string) string { return project("deploy/kubernetes/" + name + ".yaml") }

func readText(t *testing.T, file string) string { return string(rig.ReadFile(t, file)) }

// checkAddition checks what an example adds to another project's pod, which has the named volumes.
func checkAddition(t *testing.T, added core.PodSpec, theirs ...string) {
	t.Helper()
	equal(t, "init containers and sidecars", [2]int{len(added.InitContainers), len(added.Containers)}, [2]int{1, 1})
	for _, name := range theirs {
		added.Volumes = append(added.Volumes, claimed(name))
	}
	checkPod(t, decode(t, readText(t, example("settings"))), core.PodTemplateSpec{Spec: added})
}

func TestPlainManifest(t *testing.T) {
	all := decode(t, readText(t, example("settings"))+"---\n"+readText(t, example("statefulset")))
	checkPod(t, all, all.pods()["redis"])
}

// A backup asks for a save, and a failed save makes the server refuse PING.
func TestFailedSaveLeavesTheServerReady(t *testing.T) {
	dir := t.TempDir()
	redis := rig.StartRedis(t, dir, "--save", "3600 1")
	rig.Must(t, os.Mkdir(filepath.Join(dir, "dump.rdb"), 0o700))
	redis.Run("BGSAVE")
	rig.WaitFor(t, "the save to fail", func() bool { return redis.Field("rdb_last_bgsave_status") == "err" })

	_, port, _ := strings.Cut(redis.Addr, ":")
	pod := decode(t, readText(t, example("statefulset"))).pods()["redis"]
	probe := pod.Spec.Containers[0].ReadinessProbe.Exec.Command
	ready := func() bool {
		script := strings.Replace(probe[2], "redis-cli", "redis-cli -p "+port, 1)
		return exec.Command(probe[0], probe[1], script).Run() == nil
	}
	equal(t, "ready after a failed save", ready(), true)
	redis.Run("CONFIG", "SET", "save", "")
	redis.Stop()
	equal(t, "ready when stopped", ready(), false)
}

func TestBitnamiValues(t *testing.T) {
	type node struct {
		Volumes  []core.Volume    `json:"extraVolumes"`
		Init     []core.Container `json:"initContainers"`
		Sidecars []core.Container `json:"sidecars"`
	}
	values := readStrictly[struct {
		Master  node `json:"master"`
		Replica node `json:"replica"`
		Policy  struct {
			Ingress []networking.NetworkPolicyIngressRule `json:"extraIngress"`
		} `json:"networkPolicy"`
	}](t, example("bitnami-values"))
	for _, n := range []node{values.Master, values.Replica} {
		added := core.PodSpec{Volumes: n.Volumes, InitContainers: n.Init, Containers: n.Sidecars}
		checkAddition(t, added, "redis-data", "redis-password")
	}
	contains(t, readText(t, example("settings")), `listen: ":`+values.Policy.Ingress[0].Ports[0].Port.String())
}

func TestValkeyValues(t *testing.T) {
	values := readStrictly[struct {
		Strategy string           `json:"deploymentStrategy"`
		Volumes  []core.Volume    `json:"extraVolumes"`
		Init     []core.Container `json:"extraInitContainers"`
		Sidecars []core.Container `json:"extraContainers"`
	}](t, example("valkey-values"))
	added := core.PodSpec{Volumes: values.Volumes, InitContainers: values.Init, Containers: values.Sidecars}
	checkAddition(t, added, "valkey-data")
}

func TestOperatorPatch(t *testing.T) {
	// The operator takes only some of a container's fields.
	type container struct {
		Image     string                    `json:"image"`
		Command   []string                  `json:"command"`
		Security  *core.SecurityContext     `json:"securityContext"`
		Resources core.ResourceRequirements `json:"resources"`
	}
	spec := readStrictly[struct {
		Spec struct {
			Storage struct {
				Extra struct {
					Volumes []core.Volume      `json:"volume"`
					Mounts  []core.VolumeMount `json:"mountPath"`
				} `json:"volumeMount"`
			} `json:"storage"`
			Init struct {
				container
				Enabled bool `json:"enabled"`
			} `json:"initContainer"`
			Sidecars []struct {
				container
				Name   string             `json:"name"`
				Mounts []core.VolumeMount `json:"mountPath"`
			} `json:"sidecars"`
		} `json:"spec"`
	}](t, example("ot-operator")).Spec
	asContainers := func(name string, c container, mounts []core.VolumeMount) []core.Container {
		return []core.Container{{
			Name:            name,
			Image:           c.Image,
			Command:         c.Command,
			SecurityContext: c.Security,
			VolumeMounts:    mounts,
		}}
	}
	equal(t, "the init container is enabled", spec.Init.Enabled, true)
	dataMount := core.VolumeMount{Name: "sessions", MountPath: "/data"}
	initMounts := slices.Concat(spec.Storage.Extra.Mounts, []core.VolumeMount{dataMount})
	checkAddition(t, core.PodSpec{
		Volumes:        spec.Storage.Extra.Volumes,
		InitContainers: asContainers("init", spec.Init.container, initMounts),
		Containers:     asContainers(spec.Sidecars[0].Name, spec.Sidecars[0].container, spec.Sidecars[0].Mounts),
	}, "sessions")
}

func TestCompose(t *testing.T) {
	var compose struct {
		Services map[string]struct{ Command, Volumes []string }
	}
	rig.Must(t, yaml.Unmarshal(rig.ReadFile(t, project("deploy/compose/compose.yaml")), &compose))
	for name, data := range map[string]string{"restore": "data:/data", "redoubt": "data:/data:ro"} {
		service := compose.Services[name]
		checkArgs(t, service.Command)
		if !slices.Contains(service.Volumes, data) {
			t.Errorf("%s lacks %s in %s", name, data, strings.Join(service.Volumes, " "))
		}
	}
	checkSettings(t, readText(t, project("deploy/compose/redoubt.yaml")))
}

func TestExampleSettings(t *testing.T) {
	text := readText(t, project("deploy/redoubt.example.yaml"))
	checkSettings(t, text)
	uncommented := regexp.MustCompile(`(?m)^#(\w|  )`).ReplaceAllString(text, "$1")
	checkSettings(t, uncommented)
}
