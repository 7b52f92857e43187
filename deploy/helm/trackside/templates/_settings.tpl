{{/* The configuration file. */}}
{{- define "trackside.settings" -}}
{{- $all := merge (dict "upstream" .Values.upstream) (.Values.settings | default dict) }}
{{- $isCluster := eq .Values.presentAs "cluster" }}
{{- if $isCluster }}
{{- $_ := set $all "present-as" "cluster" }}
{{- end }}
{{- if or $isCluster .Values.sentinel.enabled }}
{{- $service := printf "%s.%s.svc:%d" (include "trackside.name" .) .Release.Namespace (int .Values.service.port) }}
{{- $_ := set $all "announce" (.Values.announce | default $service) }}
{{- end }}
{{- with .Values.sentinel }}
{{- if .enabled }}
{{- $_ := set $all "sentinel-listen" "[::]:26379" }}
{{- if .name }}{{ $_ := set $all "sentinel-listen-name" .name }}{{ end }}
{{- if .passwordSecret.name }}
{{- $_ := set $all "sentinel-listen-password-file" (printf "/etc/trackside/sentinel/%s" .passwordSecret.key) }}
{{- end }}
{{- end }}
{{- end }}
{{- with .Values.clientLogin }}
{{- if .passwordSecret.name }}
{{- $_ := set $all "client-password-file" (printf "/etc/trackside/client/%s" .passwordSecret.key) }}
{{- if .username }}{{ $_ := set $all "client-username" .username }}{{ end }}
{{- if .expose }}{{ $_ := set $all "expose-client-login" true }}{{ end }}
{{- end }}
{{- end }}
{{- toYaml $all }}
{{- end }}

{{/* A key may be spelled cache-size, cacheSize or CACHE_SIZE. */}}
{{- define "trackside.fold" -}}
{{ regexReplaceAll "[-_]" (lower .) "" }}
{{- end }}

{{/* The part of the file whose change replaces the pods. They take the rest as they run. */}}
{{- define "trackside.fixedSettings" -}}
{{- range $key, $value := include "trackside.settings" . | fromYaml }}
{{- if not (regexMatch "^(cache.*|shadow|confirmhits|auditrate|topkeys|loglevel)$" (include "trackside.fold" $key)) }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- end }}

{{/* By the folder in /etc/trackside, the Secrets to mount. */}}
{{- define "trackside.secrets" -}}
secret: {{ .Values.passwordSecret.name | quote }}
tls: {{ .Values.tlsSecret | quote }}
sentinel: {{ .Values.sentinel.passwordSecret.name | quote }}
client: {{ .Values.clientLogin.passwordSecret.name | quote }}
{{- end }}
