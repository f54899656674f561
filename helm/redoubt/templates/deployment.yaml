{{- if eq .Values.mode "deployment" }}
{{- $agent := dict "root" . "role" "agent" "args" (list "run") "resources" .Values.resources }}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "redoubt.metadata" (list . "-agent") | nindent 2 }}
spec:
  replicas: 1
  # Two at once would contend for the store's volume.
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- include "redoubt.selector" (list . "agent") | nindent 6 }}
  template:
    {{- include "redoubt.pod" $agent | nindent 4 }}
      containers:
        - {{ include "redoubt.container" $agent | indent 10 | trim }}
{{- end }}
