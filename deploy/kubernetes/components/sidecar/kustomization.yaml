# Adds Trackside to each of your Deployments that has the label trackside/sidecar: 'true'.
# It needs Kubernetes 1.29 or later, and a ConfigMap named trackside with the file trackside.yaml.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: sidecar.yaml
    target: { kind: Deployment, labelSelector: trackside/sidecar=true }
