# trackside --config config/minimal.yaml
# Only the upstream is required. docs/configuration.md lists every setting.
upstream: redis://127.0.0.1:6379
