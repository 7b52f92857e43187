# Needs the Prometheus Operator. Without it, take this file out of kustomization.yaml.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: trackside
spec:
  selector:
    matchLabels:
      trackside/metrics: 'true'
  podMetricsEndpoints:
    - port: trackside-admin
      path: /metrics
      interval: 15s
