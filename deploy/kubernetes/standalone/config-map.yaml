# Any setting of docs/configuration.md. Running proxies take a change within about a minute.
apiVersion: v1
kind: ConfigMap
metadata:
  name: trackside-standalone
data:
  trackside.yaml: |
    upstream: redis://redis:6379
    # Each key of the Secret is a file beside this one.
    upstream-password-file: password
    # shadow: true
    # Keys that are read through one proxy right after a write through another. See docs/rollout.md.
    # confirm-hits: ['session:']
