{{- if eq .Values.mode "sidecar" }}
{{- $v := .Values }}
{{- $name := include "redoubt.name" . }}
{{- $native := include "redoubt.native" . }}
{{- $agent := dict "root" . "role" "agent" "args" (list "run") "resources" $v.resources }}

{{- /* The names are spelt out, since the backup may come from a server that had others. */}}
{{- $restore := list "restore" "--dir=/data" (print "--appendonly=" (ternary "yes" "no" $v.server.appendonly)) "--dbfilename=dump.rdb" "--appendfilename=appendonly.aof" "--appenddirname=appendonlydir" }}
{{- with $v.restore }}
  {{- if .token }}
    {{- $restore = concat $restore (compact (list "--force" (print "--once=" .token) .id
          (and .at (print "--at=" .at)) (and .from (print "--from=" .from)) (and .beforeFlush "--before-flush") (and .deleted "--deleted"))) }}
  {{- else }}
    {{- $restore = ternary (append $restore "--if-empty") (list) .ifEmpty }}
  {{- end }}
{{- end }}
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "redoubt.metadata" (list . "") | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ print $name "-agent" | quote }}
  selector:
    matchLabels: {{- include "redoubt.selector" (list . "agent") | nindent 6 }}
  template:
    {{- include "redoubt.pod" $agent | nindent 4 }}
        - {name: server, configMap: {name: {{ print $name "-server" | quote }}}}
        {{- if not $v.server.data.persistent }}
        - {name: data, emptyDir: {}}
        {{- end }}
      {{- if or $restore $native }}
      initContainers:
        {{- if $restore }}
        - {{ include "redoubt.container" (dict "root" . "role" "restore" "args" $restore "resources" $v.server.resources) | indent 10 | trim }}
        {{- end }}
        {{- if $native }}
        - {{ include "redoubt.container" $agent | indent 10 | trim }}
          restartPolicy: Always
        {{- end }}
      {{- end }}
      containers:
        - name: server
          image: {{ quote $v.server.image }}
          imagePullPolicy: {{ $v.imagePullPolicy }}
          command: [sh, /etc/server/start.sh]
          ports:
            - {name: redis, containerPort: {{ int $v.server.port }}}
          readinessProbe:
            exec: {command: [sh, /etc/server/ready.sh]}
            timeoutSeconds: 5
          resources: {{- toYaml $v.server.resources | nindent 12 }}
          {{- include "redoubt.securityContext" . | nindent 10 }}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: server, mountPath: /etc/server, readOnly: true}
            {{- if $v.redisPassword.secret }}
            - {name: redis-password, mountPath: /credentials/redis-password, readOnly: true}
            {{- end }}
        {{- if not $native }}
        - {{ include "redoubt.container" $agent | indent 10 | trim }}
        {{- end }}
  {{- if or $v.server.data.persistent $v.store.persistent }}
  volumeClaimTemplates:
    {{- range $volume, $claim := dict "data" $v.server.data "store" $v.store }}
    {{- if $claim.persistent }}
    - metadata: {name: {{ $volume }}}
      spec: {{- include "redoubt.claim" $claim | nindent 8 }}
    {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
