# The server, sentinels or cluster. Required. Keep the password out of it: use passwordSecret.
upstream: ''

# An existing Secret that holds the password for the proxy's own links.
passwordSecret:
  name: ''
  key: password

# An existing Secret with certificates. Its keys appear as files in /etc/trackside/tls.
tlsSecret: ''

# Any other settings, as in the configuration file. See docs/configuration.md. Running pods take a
# change to shadow, confirm-hits, audit-rate, top-keys, log-level, cache or cache-*. Any other change
# replaces them.
settings:
  private-status: true
  # shadow: true
  # Keys that are read through one replica right after a write through another.
  # confirm-hits: ['session:']
  # cache-size: 128MiB
  # upstream-ca-file: /etc/trackside/tls/ca.crt

# cluster serves clients that are made for Redis Cluster. See docs/clients.md#cluster-clients.
presentAs: standalone

# Port 26379, for clients that are made for Sentinel. See docs/clients.md#sentinel-clients.
sentinel:
  enabled: false
  # By default the upstream's group name, or mymaster.
  name: ''
  passwordSecret:
    name: ''
    key: password

# The address that those two kinds of client are given. By default, the Service's name and port.
announce: ''

# Clients that send no AUTH run as this user. See docs/clients.md#clients-with-no-password.
clientLogin:
  username: ''
  passwordSecret:
    name: ''
    key: password
  # Whoever reaches the Service has that user. Set this, or require certificates with tls-ca-file.
  expose: false

image:
  repository: trackside
  # By default, the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

replicas: 2

# There is no CPU limit: a throttled proxy misses heartbeats and stops serving from its cache.
resources:
  requests: { cpu: 500m, memory: 256Mi }
  limits: { memory: 1Gi }
# Makes V8 collect garbage before the memory limit. Keep it at least 256 below that limit.
heapMiB: 640
# Keep this at least five seconds above the drain-period setting.
terminationGracePeriodSeconds: 30

service:
  port: 6379
  annotations: {}

serviceAccount:
  # With create off, name is an existing account, or empty for the namespace's default.
  create: false
  name: ''
  annotations: {}

# Added to the proxy's container. A TRACKSIDE_* variable overrides the same key in settings.
extraEnv: []
extraVolumeMounts: []
extraVolumes: []

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ''
topologySpreadConstraints: []

# Applies when there is more than one replica.
disruptionBudget:
  enabled: true
  maxUnavailable: 1

networkPolicy:
  enabled: false
  # Who may use the Redis port: by default, any pod in the release's namespace.
  clients:
    - podSelector: {}
  # Who may use the admin port, which has no password.
  monitoring:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring

# These two need the Prometheus Operator. Its selectors may ask for labels.
podMonitor:
  enabled: false
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  # Where your copy of docs/ can be read, so that each alert's link can be followed.
  docsUrl: docs
