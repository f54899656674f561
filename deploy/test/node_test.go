package test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"redoubt/internal/rig"
)

// node plays rendered pods. It makes their volumes as a kubelet would, because
// Podman has no fsGroup, and older versions of Podman have no Secret volumes.
type node struct {
	podman
	// claims holds the volumes that outlive a pod.
	claims  string
	secrets map[string]map[string]string
}

// play starts the pod of the named workload, on this machine's network.
func (n node) play(t *testing.T, all objects, name string) {
	t.Helper()
	spec := all.pods()[name].Spec
	spec.HostNetwork = true
	spec.RestartPolicy = core.RestartPolicyNever // Podman would restart init containers too.
	for i := range spec.Containers {
		spec.Containers[i].Ports = nil // Podman would publish the ports.
	}
	scratch, err := os.MkdirTemp(n.dir, name)
	rig.Must(t, err)
	for i, volume := range spec.Volumes {
		dir := n.makeVolume(t, all, volume, scratch, int(*spec.SecurityContext.FSGroup))
		spec.Volumes[i].VolumeSource = core.VolumeSource{HostPath: &core.HostPathVolumeSource{Path: dir}}
	}
	text, err := yaml.Marshal(core.Pod{
		TypeMeta:   meta.TypeMeta{APIVersion: "v1", Kind: "Pod"},
		ObjectMeta: meta.ObjectMeta{Name: name},
		Spec:       spec,
	})
	rig.Must(t, err)
	run(t, n.command("kube", "play", valuesFile(t, string(text))))
}

// makeVolume makes and fills the directory of a volume, and returns its path. Every
// volume but a claim lies below scratch.
func (n node) makeVolume(t *testing.T, all objects, volume core.Volume, scratch string, group int) string {
	t.Helper()
	dir := filepath.Join(scratch, volume.Name)
	files := map[string]string{}
	switch {
	case volume.PersistentVolumeClaim != nil:
		dir = filepath.Join(n.claims, volume.PersistentVolumeClaim.ClaimName)
	case volume.ConfigMap != nil:
		files = all.configMap(t, volume.ConfigMap.Name)
	case volume.Secret != nil:
		for _, item := range volume.Secret.Items {
			files[item.Path] = n.secrets[volume.Secret.SecretName][item.Key]
		}
	}
	rig.Must(t, os.MkdirAll(dir, 0o700))
	rig.Must(t, os.Chown(dir, 0, group))
	rig.Must(t, os.Chmod(dir, 0o770|os.ModeSetgid))
	for file, text := range files {
		rig.Must(t, os.WriteFile(filepath.Join(dir, file), []byte(text), 0o440))
	}
	return dir
}

// kill removes a pod, and gives it no time for a last backup.
func (n node) kill(t *testing.T, pod string) {
	t.Helper()
	run(t, n.command("pod", "rm", "--force", "--time", "0", pod))
}

// job runs a CronJob's pod to its end, and returns its exit code and log.
func (n node) job(t *testing.T, all objects, name string) (code, log string) {
	t.Helper()
	n.play(t, all, name)
	defer n.kill(t, name)
	container := name + "-" + all.pods()[name].Spec.Containers[0].Name
	code = strings.TrimSpace(run(t, n.command("wait", container)))
	return code, n.log(container)
}

func (n node) log(container string) string {
	out, _ := n.command("logs", container).CombinedOutput()
	return string(out)
}
