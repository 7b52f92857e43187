{{- include "trackside.refuseMistakes" . -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "trackside.metadata" . | nindent 2 }}
data:
  trackside.yaml: |
    {{- include "trackside.settings" . | nindent 4 }}
