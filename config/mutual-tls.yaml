# TLS with client certificates on both sides. Relative paths start from this file's folder.
upstream: rediss://redis.example.com:6379
upstream-ca-file: tls/ca.pem
upstream-cert-file: tls/proxy.pem
upstream-key-file: tls/proxy.key

listen: '[::]:6380'
tls-cert-file: tls/proxy.pem
tls-key-file: tls/proxy.key
# Leave this out to accept clients that have no certificate.
tls-ca-file: tls/ca.pem
