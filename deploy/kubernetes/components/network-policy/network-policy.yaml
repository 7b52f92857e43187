apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: trackside
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: trackside
  policyTypes: [Ingress]
  ingress:
    # Clients: any pod in this namespace.
    - from: [{ podSelector: {} }]
      ports: [{ port: redis }]
    # The admin port has no password.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports: [{ port: trackside-admin }]
