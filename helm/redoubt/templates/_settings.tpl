{{/* Not empty if the sidecar is an init container that keeps running. */}}
{{- define "redoubt.native" -}}
{{- $wanted := toString .Values.nativeSidecar -}}
{{- if and (eq .Values.mode "sidecar") (or (eq $wanted "true") (and (eq $wanted "auto") (semverCompare ">=1.29.0-0" .Capabilities.KubeVersion.Version))) -}}
true
{{- end -}}
{{- end }}

{{/* redoubt.yaml: the chart's defaults, and the user's settings over them. */}}
{{- define "redoubt.settings" -}}
{{- $v := .Values -}}
{{- $s := dict "store" "/var/lib/redoubt" "source" "sync" -}}
{{- if eq $v.mode "sidecar" -}}
  {{- $s = dict "store" "/var/lib/redoubt" "redis" (printf "127.0.0.1:%d" (int $v.server.port)) "data-dir" "/data" "backup-on-stop" true -}}
{{- end -}}
{{- if ne $v.mode "cronjob" -}}
  {{- /* A native sidecar is told to stop only once the server has saved and gone. */ -}}
  {{- $grace := int $v.terminationGracePeriodSeconds -}}
  {{- $stop := ternary (sub $grace 5) (div $grace 2) (empty (include "redoubt.native" .)) -}}
  {{- $s = merge $s (dict "listen" (printf ":%d" (int $v.metrics.port)) "stop-timeout" (printf "%ds" $stop) "drill-schedule" "off") -}}
{{- end -}}
{{- if $v.passphrase.secret }}{{ $_ := set $s "passphrase-file" "/credentials/passphrase/value" }}{{ end -}}
{{- if $v.redisPassword.secret }}{{ $_ := set $s "redis-password-file" "/credentials/redis-password/value" }}{{ end -}}
{{- range $key, $value := $v.config -}}
  {{- /* Helm reads a bare `off` as false. */ -}}
  {{- $off := and (eq (toString $value) "false") (regexMatch "schedule$|^keep-|^shrink-limit$" $key) -}}
  {{- $_ := set $s $key (ternary "off" $value $off) -}}
{{- end -}}
{{ toYaml $s }}
{{ end }}

{{/* The server's files. The scripts keep its password off command lines. */}}
{{- define "redoubt.serverFiles" -}}
{{- $server := .Values.server -}}
redis.conf: {{ printf "protected-mode no\n%s\nport %d\ndir /data\nappendonly %s\n" $server.config (int $server.port) (ternary "yes" "no" $server.appendonly) | toJson }}
start.sh: |
  set -eu
  password=
  {{- if .Values.redisPassword.secret }}
  # As hex escapes, any password is one word of the configuration.
  password=$(tr -d '\r\n' </credentials/redis-password/value | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')
  [ -n "$password" ] || { echo "the password in the Secret is empty" >&2; exit 1; }
  {{- end }}
  exec {{ $server.flavor }}-server - <<END
  include /etc/server/redis.conf
  requirepass "$password"
  END
ready.sh: |
  {{- if .Values.redisPassword.secret }}
  export REDISCLI_AUTH="$(tr -d '\r\n' </credentials/redis-password/value)"
  {{- end }}
  # A password that was changed in the Secret, or a failed save, must not cut the clients off.
  case $({{ $server.flavor }}-cli -p {{ int $server.port }} ping) in
  PONG | NOAUTH* | MISCONF*) ;;
  *) exit 1 ;;
  esac
{{- end }}
