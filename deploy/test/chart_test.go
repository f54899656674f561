package test

import (
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation"
	"sigs.k8s.io/yaml"

	"redoubt/internal/rig"
)

func TestEveryMode(t *testing.T) {
	workloads := map[string]string{
		mode("sidecar"):    "cache cache-watchdog",
		mode("classic"):    "cache cache-watchdog",
		mode("deployment"): "cache-agent cache-watchdog",
		mode("cronjob"):    "cache-backup cache-watchdog",
		mode("everything"): "cache cache-drill cache-watchdog",
	}
	for _, values := range glob(t, mode("*")) {
		t.Run(filepath.Base(values), func(t *testing.T) {
			run(t, tool(t, "helm", "lint", "--strict", chart, "-f", values))
			all := render(t, "-f", values)
			pods := all.pods()
			equal(t, "workloads", strings.Join(slices.Sorted(maps.Keys(pods)), " "), workloads[values])
			for _, pod := range pods {
				checkPod(t, all, pod)
				equal(t, "service links", *pod.Spec.EnableServiceLinks, false)
				equal(t, "service account", pod.Spec.ServiceAccountName, only[*core.ServiceAccount](t, all).Name)
			}
			for _, service := range every[*core.Service](all) {
				for name, pod := range pods {
					selected := labels.SelectorFromSet(service.Spec.Selector).Matches(labels.Set(pod.Labels))
					isJob := pod.Spec.RestartPolicy == core.RestartPolicyNever
					equal(t, service.Name+" selects "+name, selected, !isJob)
				}
			}
			notes := run(t, tool(t, "helm", "install", "cache", chart, "--dry-run=client", "-f", values))
			contains(t, notes, "PASSPHRASE OUTSIDE THE CLUSTER")
			equal(t, "Secrets made", len(every[*core.Secret](all)), 0)
		})
	}
}

func TestSidecarFollowsTheCluster(t *testing.T) {
	for version, want := range map[string]string{
		"1.28.9":          "restore, server, redoubt; stop-timeout: 115s",
		"1.29.1-eks-1234": "restore, redoubt Always, server; stop-timeout: 60s",
	} {
		all := render(t, "-f", mode("sidecar"), "--kube-version", version)
		var names []string
		for _, c := range containers(all.pods()["cache"].Spec) {
			if c.RestartPolicy != nil {
				c.Name += " " + string(*c.RestartPolicy)
			}
			names = append(names, c.Name)
		}
		stop := regexp.MustCompile(`stop-timeout.*`).FindString(all.configMap(t, "cache-settings")["redoubt.yaml"])
		equal(t, version, strings.Join(names, ", ")+"; "+stop, want)
	}
}

func TestCronJobTakesItsZoneApart(t *testing.T) {
	all := render(t, "-f", mode("cronjob"), "--set", "watchdog.enabled=false")
	spec := only[*batch.CronJob](t, all).Spec
	equal(t, "schedule", spec.Schedule, "30 2 * * *")
	equal(t, "zone", *spec.TimeZone, "Europe/Berlin")
	contains(t, all.configMap(t, "cache-settings")["redoubt.yaml"], "source: sync")
}

func TestAnyReleaseNameGivesValidNames(t *testing.T) {
	for _, release := range []string{"true", "123", "a.b", strings.Repeat("long", 13)} {
		manifest := run(t, template(t, release, "-f", mode("everything")))
		all := decode(t, manifest)
		names := slices.Collect(maps.Keys(all.pods()))
		for _, service := range every[*core.Service](all) {
			names = append(names, service.Name)
		}
		for _, name := range names {
			problems := validation.IsDNS1035Label(name)
			if len(problems) > 0 || len(name) > 52 {
				t.Errorf("%s is too long or no name: %v", name, problems)
			}
		}
	}
}

func TestTextStaysText(t *testing.T) {
	text := `a: "b" 'c' #d {{ fail "e" }} $(HOME) \n é & <f>` + strings.Repeat(" and  so on", 12)
	lines := "  " + text + "\n---\nkind: Secret"
	dir := t.TempDir()
	echo := func(text, file string) string {
		return "printf %s '" + strings.ReplaceAll(text, "'", `'\''`) + "' >" + filepath.Join(dir, file)
	}
	values := fmt.Sprintf(`
config: {name: "1e3", targets: ["file://%[2]s"], alert-commands: [%[4]q, %[5]q]}
restore: {token: "007", from: %[1]q}
server: {config: %[3]q}
podAnnotations: {note: %[3]q}
serviceAccount: {annotations: {note: %[3]q}}`, text, dir, lines, echo(text, "line"), echo(lines, "lines"))
	all := render(t, "-f", mode("sidecar"), "-f", valuesFile(t, values))

	pod := only[*apps.StatefulSet](t, all).Spec.Template
	equal(t, "pod annotation", pod.Annotations["note"], lines)
	equal(t, "account annotation", only[*core.ServiceAccount](t, all).Annotations["note"], lines)
	contains(t, all.configMap(t, "cache-server")["redis.conf"], lines)
	restoreArgs := strings.Join(pod.Spec.InitContainers[0].Args, "\n")
	contains(t, restoreArgs, "--once=007", "--from="+strings.ReplaceAll(text, "$", "$$"))

	settings := valuesFile(t, all.configMap(t, "cache-settings")["redoubt.yaml"])
	_, err := try(exec.Command(redoubt, "status", "--config", settings, "--store", t.TempDir()))
	contains(t, fmt.Sprint(err), `no backup of "1e3"`)
	equal(t, "an alert command's line", readText(t, filepath.Join(dir, "line")), text)
	equal(t, "an alert command's lines", readText(t, filepath.Join(dir, "lines")), lines)
}

func TestMistakesAreRefused(t *testing.T) {
	for values, want := range map[string]string{
		`image: ""`:                                             "image: build",
		`config: {name: ""}`:                                    "config.name",
		`config: {targets: []}`:                                 "config.targets",
		`passphrase: {secret: ""}`:                              "passphrase.secret",
		`config: {no-encrypt: true}`:                            "not both",
		`config: {stop-timeout: 1h}`:                            "config.stop-timeout",
		`mode: deployment`:                                      "config.redis",
		`restore: {at: 2h ago}`:                                 "restore.token",
		`restore: {token: a, id: --force}`:                      "/restore/id",
		`watchdgo: {enabled: false}`:                            "watchdgo",
		`server: {config: "save 60 1\nAppendOnly no"}`:          "server.config",
		`metrics: {prometheusRule: {enabled: true}}`:            "metrics.serviceMonitor",
		`{server: {appendonly: false}, config: {follow: true}}`: "imageWithServer",
		`{mode: cronjob, config: {redis: r, follow: true}}`:     "need a daemon",
	} {
		_, err := try(template(t, "cache", "-f", mode("sidecar"), "-f", valuesFile(t, values)))
		contains(t, fmt.Sprint(err), want)
	}
}

func TestRulesDoNotDrift(t *testing.T) {
	all := render(t, "-f", mode("everything"), "--set", "config.drill-schedule=@weekly")
	monitor := only[*monitoring.ServiceMonitor](t, all).Spec
	scraped := slices.DeleteFunc(every[*core.Service](all), func(s *core.Service) bool {
		return !labels.SelectorFromSet(monitor.Selector.MatchLabels).Matches(labels.Set(s.Labels))
	})
	if len(scraped) != 1 || scraped[0].Spec.Ports[0].Name != monitor.Endpoints[0].Port {
		t.Errorf("the ServiceMonitor scrapes %v", scraped)
	}

	asText := func(spec monitoring.PrometheusRuleSpec) string {
		text, err := yaml.Marshal(spec)
		rig.Must(t, err)
		return string(text)
	}
	job := fmt.Sprintf("job=%q", *monitor.Endpoints[0].RelabelConfigs[0].Replacement)
	series := regexp.MustCompile(`\b(up|redoubt_\w+)\b`)
	narrowed := regexp.MustCompile(`(redoubt_\w+\{)` + job + `,?`)
	got := only[*monitoring.PrometheusRule](t, all).Spec
	run(t, tool(t, "promtool", "check", "rules", valuesFile(t, asText(got))))
	for _, group := range got.Groups {
		for i := range group.Rules {
			expr := &group.Rules[i].Expr.StrVal
			equal(t, "series narrowed to the release in "+*expr, strings.Count(*expr, job), len(series.FindAllString(*expr, -1)))
			*expr = narrowed.ReplaceAllString(*expr, "$1")
			*expr = strings.NewReplacer("{}", "", job, `job="redoubt"`).Replace(*expr)
		}
	}
	want := readStrictly[monitoring.PrometheusRuleSpec](t, project("deploy/prometheus/rules.yaml"))
	equal(t, "the rules (copy deploy/prometheus/rules.yaml to helm/redoubt/files)", asText(got), asText(want))
}

func TestNoRuleWaitsForATaskThatIsOff(t *testing.T) {
	for values, want := range map[string]string{
		`config: {}`: "RedoubtScrubNotRunning",
		`config: {scrub-schedule: off, drill-schedule: "@weekly"}`: "RedoubtDrillNotRunning",
	} {
		all := render(t, "-f", mode("everything"), "-f", valuesFile(t, values))
		rules := only[*monitoring.PrometheusRule](t, all).Spec.Groups[0].Rules
		var got []string
		for _, rule := range rules {
			if strings.HasSuffix(rule.Alert, "NotRunning") {
				got = append(got, rule.Alert)
			}
		}
		equal(t, values, strings.Join(got, " "), want)
	}
}
