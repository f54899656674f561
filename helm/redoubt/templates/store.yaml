{{- if and (ne .Values.mode "sidecar") .Values.store.persistent }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "redoubt.metadata" (list . "-store") | nindent 2 }}
  # It holds backups, so an uninstall leaves it.
  annotations: {helm.sh/resource-policy: keep}
spec: {{- include "redoubt.claim" .Values.store | nindent 2 }}
{{- end }}
