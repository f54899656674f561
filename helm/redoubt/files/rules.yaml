# Alerting rules for `redoubt run --listen`. They expect a scrape job named "redoubt".
# Test them with: promtool test rules rules_test.yaml
groups:
  - name: redoubt
    rules:
      - alert: RedoubtDown
        expr: up{job="redoubt"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Redoubt at {{ $labels.instance }} does not answer, so backups may have stopped."

      # Service discovery drops a deleted pod, and its `up` with it.
      - alert: RedoubtMissing
        expr: absent(up{job="redoubt"})
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus knows of no Redoubt to scrape."

      - alert: RedoubtDataStale
        expr: time() - redoubt_place_data_timestamp_seconds > redoubt_place_max_age_seconds
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The newest data of {{ $labels.name }} in {{ $labels.place }} is older than its max-age."

      # Such a place has no timestamp to grow old. An empty local store beside targets is ok.
      - alert: RedoubtNoBackup
        expr: redoubt_place_ok == 0 unless redoubt_place_data_timestamp_seconds
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.place }} has no usable backup of {{ $labels.name }}."

      - alert: RedoubtPlaceUnreachable
        expr: redoubt_place_reachable == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The backups of {{ $labels.name }} in {{ $labels.place }} cannot be listed."

      # An idle server has no lag. The limit suits a ship-every of up to a minute or two.
      - alert: RedoubtJournalLagging
        expr: redoubt_journal_lag_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The journal of {{ $labels.name }} in {{ $labels.place }} is more than five minutes behind the server."

      # A server that has had no write has no window either, which is no fault while it is followed.
      - alert: RedoubtJournalNoWindow
        expr: redoubt_journal_following == 0 unless redoubt_journal_window_start_timestamp_seconds
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} has no journal to replay, so only its snapshots can be restored."

      # These two pass on the daemon's own alerts, of present and future kinds.
      - alert: RedoubtAlert
        expr: redoubt_alert_firing{kind!="prune-failed"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.name }}: {{ $labels.kind }}{{ with $labels.place }} at {{ . }}{{ end }}. The status page has the details."

      - alert: RedoubtPruneFailed
        expr: redoubt_alert_firing{kind="prune-failed"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Old backups of {{ $labels.name }} are not being removed."

      - alert: RedoubtScrubFailed
        expr: redoubt_task_last_failed{task="scrub"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The last scrub of {{ $labels.name }} found damage, or could not check a place."

      # These two suit the default schedules: lengthen both periods for a rarer one, and drop the
      # rule for one that is off. The counter is there before the first run. Agents of one name
      # count as one, since a standby runs neither.
      - alert: RedoubtScrubNotRunning
        expr: max by (job, name) (redoubt_task_failures_total{task="scrub"}) unless on (job, name) time() - redoubt_task_last_run_timestamp_seconds{task="scrub"} < 2 * 86400
        for: 2d
        labels: {severity: warning}
        annotations:
          summary: "No scrub of {{ $labels.name }} has run for days, so damage would go unseen."

      - alert: RedoubtDrillNotRunning
        expr: max by (job, name) (redoubt_task_failures_total{task="drill"}) unless on (job, name) time() - redoubt_task_last_run_timestamp_seconds{task="drill"} < 8 * 86400
        for: 8d
        labels: {severity: warning}
        annotations:
          summary: "No drill of {{ $labels.name }} has run for over a week, so nothing proves that its backups load."

      - alert: RedoubtServerDown
        expr: redoubt_server_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Redoubt gets no INFO from the server of {{ $labels.name }}."

      - alert: RedoubtServerCannotPersist
        expr: redoubt_server_rdb_last_save_ok == 0 or redoubt_server_aof_last_write_ok == 0 or redoubt_server_aof_last_rewrite_ok == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The server of {{ $labels.name }} failed to write its dump or AOF, and may be refusing writes."
