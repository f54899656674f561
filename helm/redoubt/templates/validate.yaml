{{- /* What the schema cannot explain. Each of these would otherwise show only in a pod, or on the day of a restore. */ -}}
{{- $v := .Values -}}
{{- $sidecar := eq $v.mode "sidecar" -}}
{{- $_ := required "image: build the Dockerfile, push it, and name it here" $v.image -}}
{{- $_ = required "config.name: name the data set; restore on start looks for that name" $v.config.name -}}
{{- if not $v.config.targets -}}
  {{- fail "config.targets: give at least one, since the local store is lost with the cluster" -}}
{{- end -}}
{{- if eq (empty $v.passphrase.secret) (empty (get $v.config "no-encrypt")) -}}
  {{- fail "passphrase.secret: name an existing Secret or set config.no-encrypt, and not both" -}}
{{- end -}}
{{- range concat (list "store" "listen" "stop-timeout" "passphrase-file" "redis-password-file") (ternary (list "redis" "data-dir" "rdb" "cluster") (list) $sidecar) -}}
  {{- if hasKey $v.config . -}}
    {{- fail (printf "config.%s: the chart decides this in %s mode; see its values.yaml" . $v.mode) -}}
  {{- end -}}
{{- end -}}

{{- with $v.restore -}}
  {{- if and (not .token) (or .id .at .beforeFlush .from .deleted) -}}
    {{- fail "restore.token: a deliberate restore needs one, so that it happens only once" -}}
  {{- else if and .id (or .at .beforeFlush) -}}
    {{- fail "restore.id: it names a snapshot, so it does not go with at or beforeFlush" -}}
  {{- else if and .token (not $sidecar) -}}
    {{- fail "restore.token: only sidecar mode has the server's volume" -}}
  {{- end -}}
{{- end -}}

{{- if $sidecar -}}
  {{- with regexFind "(?mi)^[ \t]*(port|dir|dbfilename|appendonly|appendfilename|appenddirname|requirepass)\\s" $v.server.config -}}
    {{- fail (printf "server.config: the chart sets %s, since the restore must agree with it" (trim .)) -}}
  {{- end -}}
  {{- if and (or $v.config.follow (eq (toString $v.config.source) "aof")) (not $v.server.appendonly) (not $v.imageWithServer) -}}
    {{- fail "imageWithServer: with server.appendonly off, restoring a journal or an AOF takes a server" -}}
  {{- end -}}
{{- else -}}
  {{- $_ = required "config.redis: give the address of the server to back up" $v.config.redis -}}
{{- end -}}

{{- if and (eq $v.mode "cronjob") (or $v.config.follow $v.config.save $v.metrics.serviceMonitor.enabled) -}}
  {{- fail "mode: follow, save and metrics need a daemon, so use deployment" -}}
{{- end -}}
{{- if and $v.metrics.prometheusRule.enabled (not $v.metrics.serviceMonitor.enabled) -}}
  {{- fail "metrics.serviceMonitor: the rules select the job label that it sets, so enable it too" -}}
{{- end -}}
