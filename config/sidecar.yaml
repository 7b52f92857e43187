# One proxy beside each application pod, all in front of one server with a password.
upstream: redis://redis:6379
# A mounted Secret. The proxy follows a change of it.
upstream-password-file: /etc/trackside/password

# Only the application in the same pod connects.
listen: 127.0.0.1:6380
# The kubelet and Prometheus come from outside the pod.
admin: '[::]:9480'
private-status: true
# A change to this file applies with no restart.
watch-config: true

# Keep this under the pod's terminationGracePeriodSeconds.
drain-period: 20s
# The number of pods, for sharing the upstream's memory budget where proxies cannot count each other.
expected-proxies: 12

cache-size: 128Mi
# Prefixes of keys that one pod reads right after another has written them.
confirm-hits: ['session:']
# Prefixes. Keys that are rewritten as often as they are read gain nothing from the cache.
cache-exclude:
  - 'lock:'
  - 'ratelimit:'
