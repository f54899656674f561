{{/*
These take (dict "root" $ "role" ROLE), where ROLE is agent, restore, drill or watchdog.
A pod gets only the Secrets that its role needs.
*/}}

{{/* The credentials of a role, as a mapping from volume name to Secret and key. */}}
{{- define "redoubt.credentials" -}}
{{- $v := .root.Values -}}
{{- $all := dict -}}
{{- if and $v.passphrase.secret (ne .role "watchdog") }}{{ $_ := set $all "passphrase" $v.passphrase }}{{ end -}}
{{- if and $v.redisPassword.secret (has .role (list "agent" "restore")) }}{{ $_ := set $all "redis-password" $v.redisPassword }}{{ end -}}
{{ toJson $all }}
{{- end }}

{{- define "redoubt.securityContext" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* One of Redoubt's containers, with no probe: a failing one would take the server out of its Service. It also takes "args" and "resources". */}}
{{- define "redoubt.container" -}}
{{- $v := .root.Values -}}
name: {{ ternary "redoubt" .role (eq .role "agent") }}
image: {{ and (has .role (list "restore" "drill")) $v.imageWithServer | default $v.image | quote }}
imagePullPolicy: {{ $v.imagePullPolicy }}
args:
  {{- range .args }}
  {{- /* Kubernetes would expand $(NAME). */}}
  - {{ replace "$" "$$" . | toJson }}
  {{- end }}
{{- with $v.env }}
env: {{- toYaml . | nindent 2 }}
{{- end }}
{{- with $v.envFrom }}
envFrom: {{- toYaml . | nindent 2 }}
{{- end }}
{{- if has "run" .args }}
ports:
  - {name: metrics, containerPort: {{ int $v.metrics.port }}}
{{- end }}
resources: {{- toYaml .resources | nindent 2 }}
terminationMessagePolicy: FallbackToLogsOnError
{{ include "redoubt.securityContext" . }}
volumeMounts:
  - {name: settings, mountPath: /etc/redoubt, readOnly: true}
  - {name: store, mountPath: /var/lib/redoubt}
  - {name: tmp, mountPath: /tmp}
  {{- if and (eq $v.mode "sidecar") (has .role (list "agent" "restore")) }}
  - {name: data, mountPath: /data, readOnly: {{ eq .role "agent" }}}
  {{- end }}
  {{- range $name, $_ := include "redoubt.credentials" . | fromJson }}
  - {name: {{ $name }}, mountPath: /credentials/{{ $name }}, readOnly: true}
  {{- end }}
  {{- range $i, $name := $v.secrets }}
  - {name: secret-{{ $i }}, mountPath: /secrets/{{ $name }}, readOnly: true}
  {{- end }}
  {{- with $v.extraVolumeMounts }}{{ toYaml . | nindent 2 }}{{ end }}
{{- end }}

{{/* A pod template up to the end of its volumes, so that the caller can add more, and the containers. */}}
{{- define "redoubt.pod" -}}
{{- $v := .root.Values -}}
{{- $name := include "redoubt.name" .root -}}
{{- $files := print (include "redoubt.settings" .root) (include "redoubt.serverFiles" .root) -}}
metadata:
  labels: {{- merge (include "redoubt.selector" (list .root .role) | fromYaml) $v.podLabels | toYaml | nindent 4 }}
  annotations: {{- merge (dict "checksum/settings" (sha256sum $files)) $v.podAnnotations | toYaml | nindent 4 }}
spec:
  serviceAccountName: {{ include "redoubt.serviceAccount" .root | quote }}
  automountServiceAccountToken: false
  # A Service named redoubt-something would otherwise set REDOUBT_ variables.
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ int $v.terminationGracePeriodSeconds }}
  securityContext: {{- toYaml $v.podSecurityContext | nindent 4 }}
  {{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
  {{- with get $v $key }}{{ dict $key . | toYaml | nindent 2 }}{{ end }}
  {{- end }}
  volumes:
    - {name: settings, configMap: {name: {{ print $name "-settings" | quote }}}}
    - {name: tmp, emptyDir: {}}
    {{- if or (ne .role "agent") (not $v.store.persistent) }}
    - {name: store, emptyDir: {}}
    {{- else if ne $v.mode "sidecar" }}
    - {name: store, persistentVolumeClaim: {claimName: {{ print $name "-store" | quote }}}}
    {{- end }}
    {{- range $volume, $from := include "redoubt.credentials" . | fromJson }}
    - name: {{ $volume }}
      secret:
        secretName: {{ $from.secret | quote }}
        defaultMode: 288  # 0440
        items: [{key: {{ $from.key | quote }}, path: value}]
    {{- end }}
    {{- range $i, $secret := $v.secrets }}
    - {name: secret-{{ $i }}, secret: {secretName: {{ quote $secret }}, defaultMode: 288}}
    {{- end }}
    {{- with $v.extraVolumes }}{{ toYaml . | nindent 4 }}{{ end }}
{{- end }}

{{/* A claim's spec, from `store` or `server.data`. */}}
{{- define "redoubt.claim" -}}
accessModes: [ReadWriteOnce]
resources: {requests: {storage: {{ quote .size }}}}
{{- with .storageClass }}
storageClassName: {{ quote . }}
{{- end }}
{{- end }}
