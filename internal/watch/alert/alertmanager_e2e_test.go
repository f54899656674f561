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
	program, dir, pager := rig.Need(t, "prometheus-alertmanager"), t.TempDir(), newHook(t)
	addr := fmt.Sprint("127.0.0.1:", rig.FreePort(t))
	config := rig.WriteFile(t, filepath.Join(dir, "config.yml"), fmt.Appendf(nil, `
global: {resolve_timeout: 1s}
route: {receiver: pager, group_by: [alertname], group_wait: 0s, group_interval: 200ms}
receivers: [{name: pager, webhook_configs: [{url: %q}]}]
`, pager.url))
	start := func() *rig.Process {
		p := rig.Start(t, exec.Command(program, "--config.file="+config, "--storage.path="+dir, "--web.listen-address="+addr, "--cluster.listen-address="))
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
	w := newWorld(t, Receiver{Type: Alertmanager, URL: "http://" + addr})
	w.now, w.timeout = time.Now().Add(-25*time.Hour), 20*time.Second
	server := start()

	w.after(t, 0, broken) // yesterday's run, which must still count
	paged(Firing)
	got := active()
	equal(t, len(got), 1)
	equal(t, []string{got[0].Labels["alertname"], got[0].Annotations["description"]}, []string{"RedoubtShipFailed", broken.Problem})

	server.Kill()
	start()
	equal(t, len(active()), 0)
	w.after(t, 24*time.Hour)
	paged(Firing)

	w.after(t, time.Hour, mended)
	paged(Resolved)
	equal(t, w.notifier().Test(t.Context()), []error{nil})
	equal(t, len(active()), 0)
}
