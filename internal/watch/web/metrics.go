package web

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"redoubt/internal/repo/workdir"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func metricsHandler(d Daemon) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{d})
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector asks the daemon at every scrape and stores nothing, so the metrics
// are still correct after a restart.
type collector struct{ daemon Daemon }

// Describe sends nothing, because the set of series depends on what the daemon knows.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	waitForInfo := startServerInfo(c.daemon)
	o := c.daemon.Overview(context.Background())
	s := series{out: out}.with("name", o.Name)

	s.with("version", o.Version).gauge("build_info", "Always 1; the label is Redoubt's version.", 1)
	s.timestamp("next_backup_timestamp_seconds", "When the next backup is due.", o.NextBackup)
	for _, a := range o.Alerts {
		s.with("kind", string(a.Kind)).with("place", a.Place).gauge("alert_firing", "1 for each open alert.", 1)
	}
	s.with("task", "backup").runs("task", "run", o.Backup)
	s.with("task", "scrub").runs("task", "run", o.Scrub)
	s.with("task", "drill").runs("task", "run", o.Drill)
	s.with("task", "journal-drill").runs("task", "run", o.JournalDrill)
	s.with("task", "unpack").runs("task", "run", o.Unpack)
	for _, p := range o.Places {
		s.with("place", p.Status.Place).place(p)
	}
	s.journal(o)
	info, err := waitForInfo()
	s.server(info, err)
}

func (s series) place(p workdir.PlaceState) {
	status := p.Status
	s.flag("place_ok", "Whether the place holds recent data, or is an empty local store beside targets.", status.OK)
	s.flag("place_reachable", "Whether the place could be listed when last asked.", status.Reachable)
	s.timestamp("place_data_timestamp_seconds", "The time of the newest verified data in the place.", status.DataTime)
	if status.MaxAgeSeconds > 0 {
		s.gauge("place_max_age_seconds", "The oldest acceptable data in the place.", float64(status.MaxAgeSeconds))
	}
	s.gauge("place_backups", "The number of backups in the place.", float64(status.Backups))
	s.gauge("place_size_bytes", "The size of the place's backups, counting each tier's copy.", float64(status.Bytes))
	if status.Newest != "" {
		s.gauge("place_newest_size_bytes", "The stored size of the place's newest backup.", float64(status.StoredSize))
	}
	if status.Keys != nil {
		s.gauge("place_newest_keys", "The number of keys in the place's newest backup.", float64(*status.Keys))
	}
	s.gauge("place_damaged_copies", "Copies found damaged or missing, and not yet mended.", float64(len(p.Scrub.Damaged)))
	s.runs("ship", "shipment", p.Ship)
}

// runs sends the metrics of a recurring task. The noun names one run in the help texts.
func (s series) runs(prefix, noun string, r workdir.Runs) {
	s.send(prometheus.CounterValue, prefix+"_failures_total", "The number of failed "+noun+"s.", float64(r.Failures))
	if r.Last.IsZero() {
		return
	}
	s.timestamp(prefix+"_last_run_timestamp_seconds", "When the last "+noun+" ended.", r.Last)
	s.timestamp(prefix+"_last_success_timestamp_seconds", "When the last successful "+noun+" ended.", r.LastSuccess)
	s.gauge(prefix+"_last_duration_seconds", "How long the last "+noun+" took.", r.Seconds)
	s.flag(prefix+"_last_failed", "Whether the last "+noun+" failed.", r.Failed)
}

// series sends samples that share some labels.
type series struct {
	out                     chan<- prometheus.Metric
	labelNames, labelValues []string
}

// with returns a copy of s that has one more label.
func (s series) with(name, value string) series {
	// A value that is not UTF-8 would fail the whole scrape.
	value = strings.ToValidUTF8(value, "\uFFFD")
	s.labelNames = append(slices.Clone(s.labelNames), name)
	s.labelValues = append(slices.Clone(s.labelValues), value)
	return s
}

func (s series) send(kind prometheus.ValueType, name, help string, value float64) {
	desc := prometheus.NewDesc("redoubt_"+name, help, s.labelNames, nil)
	s.out <- prometheus.MustNewConstMetric(desc, kind, value, s.labelValues...)
}

func (s series) gauge(name, help string, value float64) {
	s.send(prometheus.GaugeValue, name, help, value)
}

func (s series) flag(name, help string, on bool) {
	var value float64
	if on {
		value = 1
	}
	s.gauge(name, help, value)
}

// timestamp sends nothing for an event that has never happened.
func (s series) timestamp(name, help string, at time.Time) {
	if !at.IsZero() {
		s.gauge(name, help, float64(at.Unix()))
	}
}
