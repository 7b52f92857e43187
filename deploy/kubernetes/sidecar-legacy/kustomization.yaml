# The same pod for Kubernetes before 1.29, where a sidecar is an ordinary container.
# These two fields are deprecated, but an old kubectl knows no others.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
bases: [../sidecar]
patchesJson6902:
  - path: ordinary-container.yaml
    target: { group: apps, version: v1, kind: Deployment, name: example }
