# A copy of deploy/prometheus/alerts.yaml, written by test/deploy/alerts.test.ts.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: trackside
spec:
  # A fault that proxies share, such as an outage of Redis, raises one alert for their job, with their
  # number. Where a fault must last, it must last on one proxy, hence max_over_time and offset in place
  # of `for`: in a large fleet, some pod is always starting.
  groups:
    - name: trackside
      rules:
        - alert: TracksideDown
          expr: up{job=~".*trackside.*"} == 0
          for: 2m
          labels: { severity: critical }
          annotations:
            summary: '{{ $labels.instance }} does not answer scrapes.'
            runbook: Read its last log lines. If it was killed for memory, raise the limit or lower --cache-size.
            runbook_url: docs/troubleshooting.md#the-proxy-is-down

        - alert: TracksideNotReady
          expr: |
            count by (namespace, job) (
              trackside_ready == 0 and max_over_time(trackside_ready[5m]) == 0 and trackside_ready offset 5m
              unless on (job, instance) min_over_time(trackside_upstream_up[5m]) == 0
            )
          labels: { severity: critical }
          annotations:
            summary: 'Proxies of {{ $labels.job }} are not ready. Proxies affected: {{ $value }}.'
            runbook: /readyz gives the reason. Run trackside check with the same settings for the fix.
            runbook_url: docs/troubleshooting.md#the-proxy-is-not-ready

        - alert: TracksideUpstreamDown
          expr: |
            count by (namespace, job, address) (
              trackside_upstream_up == 0 and max_over_time(trackside_upstream_up[1m]) == 0 and trackside_upstream_up offset 1m
            )
          labels: { severity: critical }
          annotations:
            summary: '{{ $labels.address }} cannot be used. Proxies affected: {{ $value }}.'
            runbook: Check the server, the network and the password. The proxy reconnects unaided.
            runbook_url: docs/troubleshooting.md#the-upstream-is-down

        # Mode none has no feed to lose, and a server that is down has its own alert.
        - alert: TracksideFeedLost
          expr: |
            count by (namespace, job, address) (
              trackside_feed_healthy == 0 and max_over_time(trackside_feed_healthy[1m]) == 0 and trackside_feed_healthy offset 1m
              unless ignoring (mode) trackside_feed_mode{mode="none"} == 1
              unless min_over_time(trackside_upstream_up[2m]) == 0
            )
          labels: { severity: critical }
          annotations:
            summary: 'There is no feed from {{ $labels.address }}. Proxies affected: {{ $value }}.'
            runbook: Reads are correct but all reach the server, so watch its load. Run trackside check for the fix.
            runbook_url: docs/troubleshooting.md#the-feed-is-unhealthy

        - alert: TracksideFeedFlapping
          expr: |
            count by (namespace, job) (
              increase(trackside_feed_gaps_total[15m]) > 5
            )
          labels: { severity: warning }
          annotations:
            summary: 'Feeds of {{ $labels.job }} keep being late or lost. Proxies affected: {{ $value }}.'
            runbook: Look for slow commands in SLOWLOG, a CPU limit on the proxy, or a tool that resets notify-keyspace-events.
            runbook_url: docs/troubleshooting.md#the-feed-is-unhealthy

        - alert: TracksideFeedSlow
          expr: |
            count by (namespace, job, address) (
              min_over_time(trackside_feed_lag_seconds[5m]) > 0.1 and trackside_feed_lag_seconds offset 5m
              and trackside_feed_healthy == 1
            )
          labels: { severity: warning }
          annotations:
            summary: 'The feed from {{ $labels.address }} lags by over 100 ms. Proxies affected: {{ $value }}.'
            runbook: Forwarded replies wait for the feed. Check the CPU of the proxy and the write rate of the server.
            runbook_url: docs/troubleshooting.md#commands-are-slow

        - alert: TracksideNoFeed
          expr: |
            count by (namespace, job, address) (
              trackside_feed_mode{mode="none"} == 1
            )
          for: 15m
          labels: { severity: warning }
          annotations:
            summary: 'Other writers to {{ $labels.address }} go unseen. Proxies affected: {{ $value }}.'
            runbook: Run trackside check to get a feed. If this proxy is the only writer, remove this rule.
            runbook_url: docs/troubleshooting.md#there-is-no-feed

        - alert: TracksideRefusing
          expr: increase(trackside_refusals_total[5m]) > 0
          labels: { severity: warning }
          annotations:
            summary: '{{ $labels.instance }} refused a client at the {{ $labels.limit }} limit.'
            runbook: Its log has the flag and the address of the client. Fix the client, or raise the flag.
            runbook_url: docs/troubleshooting.md#clients-get-errors

        - alert: TracksideTrackingTableFull
          expr: rate(trackside_invalidations_total{cause="limit"}[5m]) > 0
          for: 15m
          labels: { severity: warning }
          annotations:
            summary: '{{ $labels.instance }} invalidates unchanged keys to make room.'
            runbook: Raise --tracking-table-max-keys and --tracking-max-memory, or move clients to OPTIN or BCAST.
            runbook_url: docs/troubleshooting.md#clients-get-too-many-invalidations

        - alert: TracksideCacheTooSmall
          expr: |
            rate(trackside_cache_misses_total[5m]) > rate(trackside_cache_hits_total[5m])
              and ignoring (reason) rate(trackside_cache_evictions_total{reason="size"}[5m]) > 1
          for: 30m
          labels: { severity: info }
          annotations:
            summary: 'The cache of {{ $labels.instance }} is full and misses most reads.'
            runbook: Raise --cache-size with the memory limit, or keep cold prefixes out with --cache-exclude.
            runbook_url: docs/troubleshooting.md#the-cache-does-not-pay

        - alert: TracksideSaturated
          expr: rate(process_cpu_seconds_total[5m]) > 0.9 and trackside_ready
          for: 10m
          labels: { severity: warning }
          annotations:
            summary: '{{ $labels.instance }} uses nearly a whole core.'
            runbook: One proxy runs on one core. Spread the clients over more proxies.
            runbook_url: docs/troubleshooting.md#commands-are-slow

        # The floor on the rate keeps a nearly idle proxy from firing on a handful of errors.
        - alert: TracksideErrors
          expr: |
            count by (namespace, job) (
              sum without (command, outcome) (rate(trackside_commands_total{outcome="error"}[5m])) > 1
                > 0.05 * sum without (command, outcome) (rate(trackside_commands_total[5m]))
              unless on (job, instance) min_over_time(trackside_upstream_up[5m]) == 0
            )
          for: 10m
          labels: { severity: warning }
          annotations:
            summary: 'Over 5% of commands in {{ $labels.job }} get an error. Proxies affected: {{ $value }}.'
            runbook: trackside_commands_total names the command. An error that begins with ERR Trackside is the proxy's own.
            runbook_url: docs/troubleshooting.md#clients-get-errors

        - alert: TracksideSlow
          expr: |
            count by (namespace, job) (
              histogram_quantile(0.99, rate(trackside_command_duration_seconds_bucket{path="forwarded"}[5m])) > 0.1
              unless on (job, instance) min_over_time(trackside_upstream_up[5m]) == 0
            )
          for: 10m
          labels: { severity: warning }
          annotations:
            summary: 'Over 1% of forwarded commands in {{ $labels.job }} take over 100 ms. Proxies affected: {{ $value }}.'
            runbook: The status page says where the slowest commands spent their time.
            runbook_url: docs/troubleshooting.md#commands-are-slow

        - alert: TracksideStaleHit
          expr: increase(trackside_stale_hits_total[15m]) > 0
          labels: { severity: critical }
          annotations:
            summary: 'An audit found a stale reply in the cache of {{ $labels.instance }}.'
            runbook: Some write goes unreported. Turn the cache off, then find the writer or the hole in the feed.
            runbook_url: docs/troubleshooting.md#a-read-was-stale

        - alert: TracksideRepliesOutOfStep
          expr: increase(trackside_invariant_breaches_total[15m]) > 0
          labels: { severity: critical }
          annotations:
            summary: '{{ $labels.instance }} closed clients whose replies did not match their requests.'
            runbook: Read the error in the log. Either the upstream sent a reply that nobody asked for, or this is a bug.
            runbook_url: docs/troubleshooting.md#replies-were-out-of-step

        - alert: TracksideAtUpstreamBudget
          expr: |
            count by (namespace, job, address) (
              trackside_upstream_budget_limited == 1
            )
          for: 30m
          labels: { severity: info }
          annotations:
            summary: 'The memory budget on {{ $labels.address }} limits what is held. Proxies affected: {{ $value }}.'
            runbook: Reads stay correct. Raise --upstream-memory-budget if the server has room, or narrow --cache-include.
            runbook_url: docs/troubleshooting.md#the-upstream-budget-is-reached

        - alert: TracksideOverUpstreamBudget
          expr: |
            count by (namespace, job, address) (
              trackside_upstream_budget_used_bytes > 1.25 * (trackside_upstream_budget_bytes > 0)
            )
          for: 10m
          labels: { severity: warning }
          annotations:
            summary: 'The memory budget on {{ $labels.address }} is exceeded. Proxies affected: {{ $value }}.'
            runbook: Look for proxies with different budgets, or for clients that track keys on the server directly.
            runbook_url: docs/troubleshooting.md#the-upstream-budget-is-reached

        - alert: TracksideReloadFailed
          expr: count by (namespace, job) (trackside_reload_failed == 1)
          for: 2m
          labels: { severity: warning }
          annotations:
            summary: 'New settings in {{ $labels.job }} are refused. Proxies affected: {{ $value }}.'
            runbook: The old settings stay in force, but a restart would fail. The log and /config name the line.
            runbook_url: docs/troubleshooting.md#a-change-of-settings-has-no-effect

        - alert: TracksideStalled
          expr: rate(trackside_stalled_seconds_total[5m]) > 0.25
          for: 10m
          labels: { severity: warning }
          annotations:
            summary: '{{ $labels.instance }} cannot run for over a quarter of the time.'
            runbook: Remove its CPU limit, or raise its CPU request.
            runbook_url: docs/troubleshooting.md#commands-are-slow
