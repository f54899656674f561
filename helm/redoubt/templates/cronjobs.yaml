{{- $v := .Values }}
{{- $jobs := dict }}
{{- if eq $v.mode "cronjob" }}
  {{- $_ := set $jobs "backup" (dict "role" "agent" "args" (list "backup") "schedule" $v.config.schedule "resources" $v.resources "deadline" $v.jobDeadlineSeconds) }}
{{- end }}
{{- if $v.watchdog.enabled }}
  {{- $_ := set $jobs "watchdog" (dict "role" "watchdog" "args" (list "status") "schedule" $v.watchdog.schedule "resources" $v.resources "deadline" 900) }}
{{- end }}
{{- if $v.drill.enabled }}
  {{- $_ := set $jobs "drill" (dict "role" "drill" "args" (list "drill") "schedule" $v.drill.schedule "resources" $v.drill.resources "deadline" $v.jobDeadlineSeconds) }}
{{- end }}
{{- range $name, $job := $jobs }}
{{- $_ := set $job "root" $ }}
{{- /* Kubernetes refuses a zone inside the schedule. */}}
{{- $zone := regexFind "^CRON_TZ=\\S+" $job.schedule }}
---
apiVersion: batch/v1
kind: CronJob
metadata: {{- include "redoubt.metadata" (list $ (print "-" $name)) | nindent 2 }}
spec:
  schedule: {{ trimPrefix $zone $job.schedule | trim | quote }}
  timeZone: {{ trimPrefix "CRON_TZ=" $zone | default "Etc/UTC" | quote }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # Redoubt retries by itself, and another pod would only alert again.
      backoffLimit: 0
      activeDeadlineSeconds: {{ int $job.deadline }}
      template:
        {{- include "redoubt.pod" $job | nindent 8 }}
          restartPolicy: Never
          containers:
            - {{ include "redoubt.container" $job | indent 14 | trim }}
{{- end }}
