{{/* A size, as Kubernetes or the proxy writes it, in MiB. */}}
{{- define "trackside.mebibytes" -}}
{{- $text := toJson . | trimAll "\"" | lower | nospace }}
{{- $unit := regexFind "[a-z]*$" $text }}
{{- $bytes := trimSuffix $unit $text | float64 }}
{{- $step := ternary 1000 1024 (eq (len $unit) 1) }}
{{- range until (get (dict "k" 1 "m" 2 "g" 3 "t" 4) (trunc 1 $unit) | default 0) }}
{{- $bytes = mulf $bytes $step }}
{{- end }}
{{- divf $bytes 1048576 | int }}
{{- end }}

{{/* A time such as 1m30s, in whole seconds. */}}
{{- define "trackside.seconds" -}}
{{- $total := 0.0 }}
{{- range regexFindAll "[0-9.]+[a-z]+" (toString . | lower | nospace) -1 }}
{{- $unit := regexFind "[a-z]+" . }}
{{- $scale := get (dict "s" 1 "m" 60 "h" 3600 "d" 86400) (trunc 1 $unit) }}
{{- if regexMatch "^(ms|milli)" $unit }}{{ $scale = 0.001 }}{{ end }}
{{- $total = addf $total (mulf (trimSuffix $unit .) $scale) }}
{{- end }}
{{- ceil $total | int }}
{{- end }}

{{- define "trackside.refuseMistakes" -}}
{{- $upstream := required "Set upstream, as in --set upstream=redis://redis:6379." .Values.upstream }}
{{- if regexMatch "@|[?&,]password=" $upstream }}
{{- fail "upstream goes into a ConfigMap, so it must hold no login. Use passwordSecret.name, and settings.upstream-username for an ACL user." }}
{{- end }}

{{- $ownValues := dict "upstream" "upstream" "listen" "service.port" "admin" "port 9480" "presentas" "presentAs" "announce" "announce" "sentinellisten" "sentinel.enabled" "clientpasswordfile" "clientLogin" "watchconfig" "the default, which is on" }}
{{- $given := dict }}
{{- range $key, $value := .Values.settings }}
{{- $folded := include "trackside.fold" $key }}
{{- $_ := set $given $folded $value }}
{{- if hasSuffix "password" $folded }}
{{- fail (printf "settings.%s would go into a ConfigMap. Put it in the Secret of passwordSecret.name, and name its file under /etc/trackside/secret." $key) }}
{{- end }}
{{- if hasKey $ownValues $folded }}
{{- fail (printf "settings.%s is set by the chart. Use %s." $key (get $ownValues $folded)) }}
{{- end }}
{{- end }}

{{- if and (regexMatch "(?i)^(true|yes|on|1)$" (toString $given.shadow)) (regexMatch "(?i)^(false|no|off|0)$" (toString $given.cache)) }}
{{- fail "settings.shadow measures the cache, so settings.cache must be on." }}
{{- end }}
{{- if and .Values.sentinel.passwordSecret.name (not .Values.sentinel.enabled) }}
{{- fail "sentinel.passwordSecret is for the port that sentinel.enabled opens. For the upstream's sentinels, use settings.sentinel-password-file." }}
{{- end }}
{{- with .Values.clientLogin }}
{{- if and .username (not .passwordSecret.name) }}
{{- fail "clientLogin.username needs clientLogin.passwordSecret.name as well." }}
{{- end }}
{{- if and .passwordSecret.name (not .expose) (not $given.tlscafile) }}
{{- fail "clientLogin gives its user to whoever reaches the Service. Require certificates with settings.tls-ca-file, or set clientLogin.expose." }}
{{- end }}
{{- end }}

{{- $drain := ternary $given.drainperiod "10s" (hasKey $given "drainperiod") | include "trackside.seconds" | int }}
{{- if lt (int .Values.terminationGracePeriodSeconds) (add $drain 5) }}
{{- fail (printf "terminationGracePeriodSeconds must be at least %d: five seconds, and then the drain period." (add $drain 5)) }}
{{- end }}

{{- /* These follow src/config/memory.ts. */}}
{{- $heap := int .Values.heapMiB }}
{{- $cache := $given.cachesize | default 0 | include "trackside.mebibytes" | int }}
{{- $tracking := $given.trackingmaxmemory | default 0 | include "trackside.mebibytes" | int }}
{{- if and $heap (gt (add 40 $tracking (div $heap 3)) $heap) }}
{{- fail (printf "heapMiB is %d, and must be at least %d for these settings." $heap (div (mul (add 41 $tracking) 3) 2)) }}
{{- end }}
{{- with dig "limits" "memory" "" .Values.resources }}
{{- $limit := include "trackside.mebibytes" . | int }}
{{- if gt (dig "requests" "memory" 0 $.Values.resources | include "trackside.mebibytes" | int) $limit }}
{{- fail "resources.requests.memory is above resources.limits.memory." }}
{{- end }}
{{- $needed := max (add $heap 256) (addf 100 (mulf 1.4 $cache) (mulf 1.4 $tracking) (div $heap 3) | ceil | int) }}
{{- if gt $needed $limit }}
{{- fail (printf "resources.limits.memory is %dMi, and must be at least %dMi for this heapMiB and these settings." $limit $needed) }}
{{- end }}
{{- end }}
{{- end }}
