//go:build e2e

package alert

import (
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"redoubt/internal/rig"
)

func TestE2EAlertmanager(t *testing.T) {
	program := rig.Need(t, "prometheus-alertmanager")
	dir := t.TempDir()
	pager := newHook(t)
	addr := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	config := rig.WriteFile(t, filepath.Join(dir, "config.yml"), fmt.Appendf(nil, `
global: {resolve_timeout: 1s}
route: {receiver: pager, group_by: [alertname], group_wait: 0s, group_interval: 200ms}
receivers: [{name: pager, webhook_configs: [{url: %q}]}]
`, pager.url))
	start := func() *rig.Process {
		p := rig.Start(t, exec.Command(program, "--config.file="+config, "--storage.path="+dir,
			"--web.listen-address="+addr, "--cluster.listen-address="))
		p.WaitListening(addr)
		return p
	}
	active := func() []managedAlert {
		resp, err := http.Get("http://" + addr + alertmanagerPath)
		rig.Must(t, err)
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		rig.Must(t, err)
		return decode[[]managedAlert](t, string(body))
	}
	paged := func(status State) {
		rig.WaitFor(t, "a page that says "+string(status), func() bool {
			for _, r := range pager.take() {
				if decode[struct{ Status State }](t, r.body).Status == status {
					return true
				}
			}
			return false
		})
	}
	w := newFixture(t, Receiver{Type: Alertmanager, URL: "http://" + addr})
	w.now = time.Now().Add(-25 * time.Hour)
	w.timeout = 20 * time.Second
	server := start()

	w.reportAfter(t, 0, broken) // This is yesterday's run, whose alert must still be open.
	paged(Firing)
	got := active()
	equal(t, len(got), 1)
	equal(t, got[0].Labels["alertname"], "RedoubtShipFailed")
	equal(t, got[0].Annotations["description"], broken.Problem)

	server.Kill()
	start()
	equal(t, len(active()), 0)
	w.reportAfter(t, 24*time.Hour)
	paged(Firing)

	w.reportAfter(t, time.Hour, fixed)
	paged(Resolved)
	equal(t, w.notifier().Test(t.Context()), []error{nil})
	equal(t, len(active()), 0)
}
