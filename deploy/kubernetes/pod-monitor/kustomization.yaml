# Needs the Prometheus Operator. Without it, take this component out of the folder that you apply.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [pod-monitor.yaml]
