# The same pod for Kubernetes before 1.29, where a sidecar is an ordinary container.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../sidecar]
patches:
  - path: ordinary-container.yaml
    target: { kind: Deployment, name: example }
