# The sentinels, then the name under which they know the primary. The port defaults to 26379.
upstream: redis+sentinel://sentinel-0,sentinel-1,sentinel-2/mymaster
# The sentinels and the data nodes have separate passwords.
sentinel-password-file: /etc/trackside/sentinel-password
upstream-password-file: /etc/trackside/password
