{{/* A CronJob's name may have 52 characters, and the longest suffix takes 9. */}}
{{- define "redoubt.name" -}}
{{- if regexMatch "^[a-z][a-z0-9-]{0,42}$" .Release.Name -}}
{{ .Release.Name }}
{{- else -}}
r-{{ .Release.Name | replace "." "-" | trunc 32 }}-{{ .Release.Name | sha256sum | trunc 8 }}
{{- end -}}
{{- end }}

{{/* The labels that select one component's pods. It takes (list $ COMPONENT). */}}
{{- define "redoubt.selector" -}}
app.kubernetes.io/name: redoubt
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* An object's metadata, ending in its labels. It takes (list $ SUFFIX). */}}
{{- define "redoubt.metadata" -}}
{{- $root := first . -}}
name: {{ print (include "redoubt.name" $root) (last .) | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  app.kubernetes.io/name: redoubt
  app.kubernetes.io/instance: {{ $root.Release.Name | quote }}
  app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{- define "redoubt.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (ternary (include "redoubt.name" .) "default" .Values.serviceAccount.create) }}
{{- end }}

{{/* Prometheus's job label, which keeps one release's rules off another's series. */}}
{{- define "redoubt.job" -}}
{{ .Release.Namespace }}/{{ include "redoubt.name" . }}
{{- end }}
