{{- $metadata := include "redoubt.metadata" (list . "") }}
{{- $job := include "redoubt.job" . }}
{{- with .Values.metrics.serviceMonitor }}
{{- if .enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- merge (fromYaml $metadata) (dict "labels" .labels) | toYaml | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "redoubt.selector" (list $ "agent") | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ quote .interval }}
      relabelings:
        - {action: replace, targetLabel: job, replacement: {{ quote $job }}}
{{- end }}
{{- end }}
{{- with .Values.metrics.prometheusRule }}
{{- if .enabled }}
{{- /* files/rules.yaml is a copy of deploy/prometheus/rules.yaml. Here each series is narrowed to this release. */}}
{{- $rules := $.Files.Get "files/rules.yaml" | fromYaml }}
{{- $settings := include "redoubt.settings" $ | fromYaml }}
{{- $schedules := dict "RedoubtScrubNotRunning" "scrub-schedule" "RedoubtDrillNotRunning" "drill-schedule" }}
{{- range $group := $rules.groups }}
  {{- range .rules }}
    {{- if eq (get $settings (get $schedules .alert)) "off" }}{{ $_ := set $group "rules" (without $group.rules .) }}{{ end }}
    {{- $expr := regexReplaceAll "redoubt_\\w+" .expr "${0}{job=\"redoubt\"}" | replace "}{" "," }}
    {{- $_ := set . "expr" (replace "job=\"redoubt\"" (printf "job=%q" $job) $expr) }}
  {{- end }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- merge (fromYaml $metadata) (dict "labels" .labels) | toYaml | nindent 2 }}
spec: {{- toYaml $rules | nindent 2 }}
{{- end }}
{{- end }}
