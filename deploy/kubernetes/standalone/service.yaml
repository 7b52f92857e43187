apiVersion: v1
kind: Service
metadata:
  name: trackside
spec:
  selector:
    app.kubernetes.io/name: trackside
  ports:
    - { name: redis, port: 6379, targetPort: redis }
  # Client IDs belong to one replica, so CLIENT TRACKING ... REDIRECT and CLIENT UNBLOCK need both
  # connections on the same one; on another, the ID may name a stranger. Read-your-writes across
  # connections needs that too. Affinity keeps a pod's connections together, but not across a
  # rollout, its own timeout or a service mesh. If you depend on these, use the sidecar.
  sessionAffinity: ClientIP
  sessionAffinityConfig:
    clientIP: { timeoutSeconds: 86400 }
