{{/* The TracksideDown alert looks for "trackside" in the job's name, so every name has it. */}}
{{- define "trackside.name" -}}
{{- if contains "trackside" .Release.Name -}}
{{ .Release.Name }}
{{- else -}}
{{ .Release.Name }}-trackside
{{- end -}}
{{- end }}

{{- define "trackside.selector" -}}
app.kubernetes.io/name: trackside
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "trackside.metadata" -}}
name: {{ include "trackside.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "trackside.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "trackside.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (ternary (include "trackside.name" .) "" .Values.serviceAccount.create) }}
{{- end }}
