{{- if .Values.serviceAccount.create }}
{{- $metadata := include "redoubt.metadata" (list . "") | fromYaml }}
apiVersion: v1
kind: ServiceAccount
metadata: {{- merge (dict "name" (include "redoubt.serviceAccount" .) "annotations" .Values.serviceAccount.annotations) $metadata | toYaml | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
