apiVersion: v1
kind: Service
metadata:
  {{- include "trackside.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  selector:
    {{- include "trackside.selector" . | nindent 4 }}
  ports:
    - { name: redis, port: {{ .Values.service.port }}, targetPort: redis }
    {{- if .Values.sentinel.enabled }}
    - { name: sentinel, port: 26379, targetPort: sentinel }
    {{- end }}
  # Client IDs belong to one replica, so a pod's connections are kept together.
  sessionAffinity: ClientIP
  sessionAffinityConfig:
    clientIP: { timeoutSeconds: 86400 }
