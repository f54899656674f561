apiVersion: v1
kind: ConfigMap
metadata: {{- include "redoubt.metadata" (list . "-settings") | nindent 2 }}
data: {{- dict "redoubt.yaml" (include "redoubt.settings" .) | toYaml | nindent 2 }}
{{- if eq .Values.mode "sidecar" }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "redoubt.metadata" (list . "-server") | nindent 2 }}
data: {{- include "redoubt.serverFiles" . | nindent 2 }}
{{- end }}
