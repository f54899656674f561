rule_files: [rules.yaml]
evaluation_interval: 1m

tests:
  - name: the agent dies, then leaves service discovery
    interval: 1m
    input_series:
      - {series: 'up{job="redoubt", instance="db1"}', values: 1x9 0x10 stale}
    alert_rule_test:
      - {eval_time: 12m, alertname: RedoubtDown, exp_alerts: []}
      - eval_time: 16m
        alertname: RedoubtDown
        exp_alerts:
          - exp_labels: {severity: critical, job: redoubt, instance: db1}
            exp_annotations: {summary: "Redoubt at db1 does not answer, so backups may have stopped."}
      - {eval_time: 20m, alertname: RedoubtMissing, exp_alerts: []}
      - eval_time: 35m
        alertname: RedoubtMissing
        exp_alerts:
          - exp_labels: {severity: critical, job: redoubt}
            exp_annotations: {summary: "Prometheus knows of no Redoubt to scrape."}

  - name: each place goes stale by its own max-age, and recovers
    interval: 1m
    input_series:
      - {series: 'redoubt_place_data_timestamp_seconds{name="a", place="s3"}', values: 60x139 8400x20}
      - {series: 'redoubt_place_max_age_seconds{name="a", place="s3"}', values: 7200x160}
      - {series: 'redoubt_place_data_timestamp_seconds{name="a", place="daily"}', values: 60x160}
      - {series: 'redoubt_place_max_age_seconds{name="a", place="daily"}', values: 93600x160}
    alert_rule_test:
      - {eval_time: 2h, alertname: RedoubtDataStale, exp_alerts: []}
      - eval_time: 2h10m
        alertname: RedoubtDataStale
        exp_alerts:
          - exp_labels: {severity: critical, name: a, place: s3}
            exp_annotations: {summary: "The newest data of a in s3 is older than its max-age."}
      - {eval_time: 2h25m, alertname: RedoubtDataStale, exp_alerts: []}

  - name: a target that never had a backup fires; an empty local store and a stale target do not
    interval: 1m
    input_series:
      - {series: 'redoubt_place_ok{name="a", place="local"}', values: 1x60}
      - {series: 'redoubt_place_ok{name="a", place="new"}', values: 0x60}
      - {series: 'redoubt_place_ok{name="a", place="stale"}', values: 0x60}
      - {series: 'redoubt_place_data_timestamp_seconds{name="a", place="stale"}', values: 60x60}
    alert_rule_test:
      - {eval_time: 20m, alertname: RedoubtNoBackup, exp_alerts: []}
      - eval_time: 35m
        alertname: RedoubtNoBackup
        exp_alerts:
          - exp_labels: {severity: critical, name: a, place: new}
            exp_annotations: {summary: "new has no usable backup of a."}

  - name: only a lasting outage of a place fires
    interval: 1m
    input_series:
      - {series: 'redoubt_place_reachable{name="a", place="blip"}', values: 1x19 0x19 1x20}
      - {series: 'redoubt_place_reachable{name="a", place="far"}', values: 0x60}
    alert_rule_test:
      - eval_time: 35m
        alertname: RedoubtPlaceUnreachable
        exp_alerts:
          - exp_labels: {severity: warning, name: a, place: far}
            exp_annotations: {summary: "The backups of a in far cannot be listed."}

  - name: the daemon's alerts are passed on until they end
    interval: 1m
    input_series:
      - {series: 'redoubt_alert_firing{name="a", kind="shrunk"}', values: 1x10 stale}
      - {series: 'redoubt_alert_firing{name="a", kind="damaged", place="s3"}', values: 1x10 stale}
      - {series: 'redoubt_alert_firing{name="a", kind="prune-failed", place="s3"}', values: 1x10 stale}
    alert_rule_test:
      - eval_time: 6m
        alertname: RedoubtAlert
        exp_alerts:
          - exp_labels: {severity: critical, name: a, kind: shrunk}
            exp_annotations: {summary: "a: shrunk. The status page has the details."}
          - exp_labels: {severity: critical, name: a, kind: damaged, place: s3}
            exp_annotations: {summary: "a: damaged at s3. The status page has the details."}
      - eval_time: 6m
        alertname: RedoubtPruneFailed
        exp_alerts:
          - exp_labels: {severity: warning, name: a, kind: prune-failed, place: s3}
            exp_annotations: {summary: "Old backups of a are not being removed."}
      - {eval_time: 12m, alertname: RedoubtAlert, exp_alerts: []}

  - name: a scrub fails
    interval: 1m
    input_series:
      - {series: 'redoubt_task_last_failed{name="a", task="scrub"}', values: 0x9 1x10}
      - {series: 'redoubt_task_last_failed{name="a", task="drill"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: RedoubtScrubFailed, exp_alerts: []}
      - eval_time: 16m
        alertname: RedoubtScrubFailed
        exp_alerts:
          - exp_labels: {severity: warning, name: a, task: scrub}
            exp_annotations: {summary: "The last scrub of a found damage, or could not check a place."}

  - name: a scrub never runs, or stops; one that runs daily covers its standby
    interval: 5m
    input_series:
      - {series: 'redoubt_task_failures_total{job="r", name="never", task="scrub"}', values: 0x1200}
      - {series: 'redoubt_task_last_run_timestamp_seconds{job="r", name="never", task="backup"}', values: 0+300x1200}
      - {series: 'redoubt_task_failures_total{job="r", name="stopped", task="scrub"}', values: 0x1200}
      - {series: 'redoubt_task_last_run_timestamp_seconds{job="r", name="stopped", task="scrub"}', values: 0x1200}
      - {series: 'redoubt_task_failures_total{job="r", name="pair", instance="standby", task="scrub"}', values: 0x1200}
      - {series: 'redoubt_task_failures_total{job="r", name="pair", instance="primary", task="scrub"}', values: 0x1200}
      - {series: 'redoubt_task_last_run_timestamp_seconds{job="r", name="pair", instance="primary", task="scrub"}', values: 0x287 86400x287 172800x287 259200x287 345600x48}
    alert_rule_test:
      - {eval_time: 47h, alertname: RedoubtScrubNotRunning, exp_alerts: []}
      - eval_time: 97h
        alertname: RedoubtScrubNotRunning
        exp_alerts:
          - exp_labels: {severity: warning, job: r, name: never}
            exp_annotations: {summary: "No scrub of never has run for days, so damage would go unseen."}
          - exp_labels: {severity: warning, job: r, name: stopped}
            exp_annotations: {summary: "No scrub of stopped has run for days, so damage would go unseen."}

  - name: a drill never runs; the first comes after a week
    interval: 5m
    input_series:
      - {series: 'redoubt_task_failures_total{job="r", name="a", task="drill"}', values: 0x2400}
      - {series: 'redoubt_task_failures_total{job="r", name="b", task="drill"}', values: 0x2400}
      - {series: 'redoubt_task_last_run_timestamp_seconds{job="r", name="b", task="drill"}', values: _x2016 604800x384}
    alert_rule_test:
      - {eval_time: 7d, alertname: RedoubtDrillNotRunning, exp_alerts: []}
      - eval_time: 8d1h
        alertname: RedoubtDrillNotRunning
        exp_alerts:
          - exp_labels: {severity: warning, job: r, name: a}
            exp_annotations: {summary: "No drill of a has run for over a week, so nothing proves that its backups load."}

  - name: servers are down or cannot write
    interval: 1m
    input_series:
      - {series: 'redoubt_server_up{name="a"}', values: 0x20}
      - {series: 'redoubt_server_up{name="b"}', values: 1x20}
      - {series: 'redoubt_server_rdb_last_save_ok{name="b"}', values: 0x20}
      - {series: 'redoubt_server_rdb_last_save_ok{name="c"}', values: 1x20}
      - {series: 'redoubt_server_aof_last_write_ok{name="c"}', values: 0x20}
      - {series: 'redoubt_server_aof_last_rewrite_ok{name="d"}', values: 0x20}
      - {series: 'redoubt_server_rdb_last_save_ok{name="e"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: RedoubtServerDown, exp_alerts: []}
      - eval_time: 11m
        alertname: RedoubtServerDown
        exp_alerts:
          - exp_labels: {severity: warning, name: a}
            exp_annotations: {summary: "Redoubt gets no INFO from the server of a."}
      - eval_time: 6m
        alertname: RedoubtServerCannotPersist
        exp_alerts:
          - exp_labels: {severity: critical, name: b}
            exp_annotations: {summary: "The server of b failed to write its dump or AOF, and may be refusing writes."}
          - exp_labels: {severity: critical, name: c}
            exp_annotations: {summary: "The server of c failed to write its dump or AOF, and may be refusing writes."}
          - exp_labels: {severity: critical, name: d}
            exp_annotations: {summary: "The server of d failed to write its dump or AOF, and may be refusing writes."}

  - name: a journal falls behind or never starts; an idle one is well
    interval: 1m
    input_series:
      - {series: 'redoubt_journal_lag_seconds{name="a", place="s3"}', values: 0+60x40}
      - {series: 'redoubt_journal_lag_seconds{name="a", place="local"}', values: 0x40}
      - {series: 'redoubt_journal_following{name="idle"}', values: 1x40}
      - {series: 'redoubt_journal_following{name="never"}', values: 0x40}
      - {series: 'redoubt_journal_following{name="cut-off"}', values: 0x40}
      - {series: 'redoubt_journal_window_start_timestamp_seconds{name="cut-off"}', values: 1x40}
    alert_rule_test:
      - {eval_time: 9m, alertname: RedoubtJournalLagging, exp_alerts: []}
      - eval_time: 12m
        alertname: RedoubtJournalLagging
        exp_alerts:
          - exp_labels: {severity: warning, name: a, place: s3}
            exp_annotations: {summary: "The journal of a in s3 is more than five minutes behind the server."}
      - {eval_time: 29m, alertname: RedoubtJournalNoWindow, exp_alerts: []}
      - eval_time: 31m
        alertname: RedoubtJournalNoWindow
        exp_alerts:
          - exp_labels: {severity: warning, name: never}
            exp_annotations: {summary: "never has no journal to replay, so only its snapshots can be restored."}
