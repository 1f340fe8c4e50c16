{{- define "lethe.name" -}}
{{- contains "lethe" .Release.Name | ternary .Release.Name (printf "%s-lethe" .Release.Name) | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{- define "lethe.labels" -}}
app.kubernetes.io/name: lethe
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* The ports that pods serve, by listener. The admin API stays on loopback, for `kubectl exec`. */}}
{{- define "lethe.ports" -}}
federation: 8448
metrics: 9448
{{- range $name, $port := dict "client" 8450 "egress" 3128 }}
{{- if hasKey (default dict $.Values.config.listen) $name }}
{{ $name }}: {{ $port }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "lethe.config" -}}
{{- $_ := required "Set config.server_name" .Values.config.server_name -}}
{{- $_ := required "Set config.homeserver.url" .Values.config.homeserver.url -}}
{{- $listen := dict -}}
{{- range $name, $port := include "lethe.ports" . | fromYaml -}}
{{- $_ := set $listen $name (dict "host" "0.0.0.0" "port" $port) -}}
{{- end -}}
{{- mergeOverwrite (deepCopy .Values.config) (dict "data_dir" "/data/lethe" "listen" $listen) | toYaml -}}
{{- end -}}
