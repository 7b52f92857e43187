{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "trackside.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "trackside.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: redis }{{ if .Values.sentinel.enabled }}, { port: sentinel }{{ end }}]
      from:
        {{- toYaml .Values.networkPolicy.clients | nindent 8 }}
    - ports: [{ port: trackside-admin }]
      from:
        {{- toYaml .Values.networkPolicy.monitoring | nindent 8 }}
{{- end }}
