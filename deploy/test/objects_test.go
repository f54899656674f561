package test

import (
	"errors"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"sigs.k8s.io/json"
	"sigs.k8s.io/yaml"

	"redoubt/internal/rig"
)

// objects are the documents of a manifest.
type objects []runtime.Object

// decode refuses unknown, misspelt and repeated fields, as an API server would.
func decode(t *testing.T, manifest string) (all objects) {
	t.Helper()
	scheme := runtime.NewScheme()
	rig.Must(t, core.AddToScheme(scheme))
	rig.Must(t, apps.AddToScheme(scheme))
	rig.Must(t, batch.AddToScheme(scheme))
	rig.Must(t, monitoring.AddToScheme(scheme))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	for _, doc := range regexp.MustCompile(`(?m)^---\n`).Split(manifest, -1) {
		if doc == "" {
			continue
		}
		object, _, err := decoder.Decode([]byte(doc), nil, nil)
		if err != nil {
			t.Fatalf("%v in:\n%s", err, doc)
		}
		all = append(all, object)
	}
	return all
}

// readStrictly decodes a YAML file that is not a whole Kubernetes object.
func readStrictly[T any](t *testing.T, file string) (value T) {
	t.Helper()
	text, err := yaml.YAMLToJSONStrict(rig.ReadFile(t, file))
	rig.Must(t, err)
	unknown, err := json.UnmarshalStrict(text, &value)
	rig.Must(t, err)
	rig.Must(t, errors.Join(unknown...))
	return value
}

func every[T runtime.Object](all objects) (found []T) {
	for _, object := range all {
		if typed, ok := object.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

func only[T runtime.Object](t *testing.T, all objects) T {
	t.Helper()
	found := every[T](all)
	if len(found) != 1 {
		t.Fatalf("found %d of %T, want one", len(found), found)
	}
	return found[0]
}

// pods gives each workload's pod by the workload's name, with a StatefulSet's claims as volumes.
func (all objects) pods() map[string]core.PodTemplateSpec {
	pods := map[string]core.PodTemplateSpec{}
	for _, set := range every[*apps.StatefulSet](all) {
		pod := *set.Spec.Template.DeepCopy()
		for _, claim := range set.Spec.VolumeClaimTemplates {
			pod.Spec.Volumes = append(pod.Spec.Volumes, claimed(claim.Name))
		}
		pods[set.Name] = pod
	}
	for _, deployment := range every[*apps.Deployment](all) {
		pods[deployment.Name] = deployment.Spec.Template
	}
	for _, job := range every[*batch.CronJob](all) {
		pods[job.Name] = job.Spec.JobTemplate.Spec.Template
	}
	return pods
}

func claimed(name string) core.Volume {
	claim := &core.PersistentVolumeClaimVolumeSource{ClaimName: name}
	return core.Volume{Name: name, VolumeSource: core.VolumeSource{PersistentVolumeClaim: claim}}
}

func (all objects) configMap(t *testing.T, name string) map[string]string {
	t.Helper()
	for _, found := range every[*core.ConfigMap](all) {
		if found.Name == name {
			return found.Data
		}
	}
	t.Fatalf("there is no ConfigMap %s", name)
	return nil
}

func containers(pod core.PodSpec) []core.Container {
	return slices.Concat(pod.InitContainers, pod.Containers)
}

var chart = project("helm/redoubt")

func mode(name string) string { return filepath.Join(chart, "ci", name+"-values.yaml") }

func template(t *testing.T, release string, args ...string) *exec.Cmd {
	t.Helper()
	return tool(t, "helm", append([]string{"template", release, chart, "--namespace", "shop"}, args...)...)
}

// render gives the objects of a release named cache.
func render(t *testing.T, args ...string) objects {
	t.Helper()
	return decode(t, run(t, template(t, "cache", args...)))
}

func valuesFile(t *testing.T, text string) string {
	t.Helper()
	return rig.WriteFile(t, filepath.Join(t.TempDir(), "values.yaml"), []byte(text))
}
