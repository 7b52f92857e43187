# Trackside as a shared service, for applications that cannot take a sidecar.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  [config-map.yaml, deployment.yaml, service.yaml, disruption-budget.yaml, pod-monitor.yaml]
