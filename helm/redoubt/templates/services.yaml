{{- if eq .Values.mode "sidecar" }}
apiVersion: v1
kind: Service
metadata: {{- include "redoubt.metadata" (list . "") | nindent 2 }}
spec:
  selector: {{- include "redoubt.selector" (list . "agent") | nindent 4 }}
  ports:
    - {name: redis, port: {{ int .Values.server.port }}, targetPort: redis}
{{- end }}
{{- if ne .Values.mode "cronjob" }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "redoubt.metadata" (list . "-agent") | nindent 2 }}
    app.kubernetes.io/component: agent
spec:
  clusterIP: None
  # The metrics matter most while the server is down.
  publishNotReadyAddresses: true
  selector: {{- include "redoubt.selector" (list . "agent") | nindent 4 }}
  ports:
    # By number, since older clusters find no named port in a native sidecar.
    - {name: metrics, port: {{ int .Values.metrics.port }}}
{{- end }}
