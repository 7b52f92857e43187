# Trackside as a native sidecar: Kubernetes 1.29 and later.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [config-map.yaml, deployment.yaml, pod-monitor.yaml]
