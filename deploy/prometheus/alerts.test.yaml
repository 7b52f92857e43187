# promtool test rules deploy/prometheus/alerts.test.yaml
# In each case only instance "a" should fire, and not before its time.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a silent proxy fires, and another job does not
    interval: 1m
    input_series:
      - { series: 'up{instance="a", job="shop/trackside"}', values: 1 0x9 }
      - { series: 'up{instance="b", job="other"}', values: 0x10 }
    alert_rule_test:
      - { alertname: TracksideDown, eval_time: 2m, exp_alerts: [] }
      - alertname: TracksideDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, job: shop/trackside }
            exp_annotations:
              summary: a does not answer scrapes.
              runbook: Read its last log lines. If it was killed for memory, raise the limit or lower --cache-size.
              runbook_url: docs/troubleshooting.md#the-proxy-is-down

  - name: a proxy that never gets ready fires, and one that starts slowly does not
    interval: 1m
    input_series:
      - { series: 'trackside_ready{job="j", instance="a"}', values: 0x10 }
      - { series: 'trackside_ready{job="j", instance="b"}', values: 0x3 1x6 }
    alert_rule_test:
      - { alertname: TracksideNotReady, eval_time: 4m, exp_alerts: [] }
      - alertname: TracksideNotReady
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: j }
            exp_annotations:
              summary: 'Proxies of j are not ready. Proxies affected: 1.'
              runbook: /readyz gives the reason. Run trackside check with the same settings for the fix.
              runbook_url: docs/troubleshooting.md#the-proxy-is-not-ready

  - name: a lost server fires, and a blip does not
    interval: 1m
    input_series:
      - { series: 'trackside_upstream_up{job="j", instance="a", address="r:6379"}', values: 1 0x9 }
      - {
          series: 'trackside_upstream_up{job="j", instance="b", address="r:6379"}',
          values: 1 0 1x8,
        }
    alert_rule_test:
      - { alertname: TracksideUpstreamDown, eval_time: 1m, exp_alerts: [] }
      - alertname: TracksideUpstreamDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: j, address: 'r:6379' }
            exp_annotations:
              summary: 'r:6379 cannot be used. Proxies affected: 1.'
              runbook: Check the server, the network and the password. The proxy reconnects unaided.
              runbook_url: docs/troubleshooting.md#the-upstream-is-down

  - name: a lost feed fires, but not in mode none or when the server is down
    interval: 1m
    input_series:
      - { series: 'trackside_feed_healthy{job="j", instance="a", address="r:6379"}', values: 1 0x9 }
      - {
          series: 'trackside_feed_mode{job="j", instance="a", address="r:6379", mode="none"}',
          values: 0x10,
        }
      - { series: 'trackside_upstream_up{job="j", instance="a", address="r:6379"}', values: 1x10 }
      - {
          series: 'trackside_feed_healthy{job="j", instance="none", address="r:6379"}',
          values: 0x10,
        }
      - {
          series: 'trackside_feed_mode{job="j", instance="none", address="r:6379", mode="none"}',
          values: 1x10,
        }
      - {
          series: 'trackside_feed_healthy{job="j", instance="down", address="r:6379"}',
          values: 0x10,
        }
      - {
          series: 'trackside_upstream_up{job="j", instance="down", address="r:6379"}',
          values: 0x10,
        }
    alert_rule_test:
      - { alertname: TracksideFeedLost, eval_time: 1m, exp_alerts: [] }
      - alertname: TracksideFeedLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: j, address: 'r:6379' }
            exp_annotations:
              summary: 'There is no feed from r:6379. Proxies affected: 1.'
              runbook: Reads are correct but all reach the server, so watch its load. Run trackside check for the fix.
              runbook_url: docs/troubleshooting.md#the-feed-is-unhealthy

  - name: repeated gaps fire, and one gap does not
    interval: 1m
    input_series:
      - { series: 'trackside_feed_gaps_total{job="j", instance="a"}', values: 0+1x15 }
      - { series: 'trackside_feed_gaps_total{job="j", instance="b"}', values: 0 1x14 }
    alert_rule_test:
      - { alertname: TracksideFeedFlapping, eval_time: 3m, exp_alerts: [] }
      - alertname: TracksideFeedFlapping
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: j }
            exp_annotations:
              summary: 'Feeds of j keep being late or lost. Proxies affected: 1.'
              runbook: Look for slow commands in SLOWLOG, a CPU limit on the proxy, or a tool that resets notify-keyspace-events.
              runbook_url: docs/troubleshooting.md#the-feed-is-unhealthy

  - name: a slow feed fires, and the last lag of a lost one does not
    interval: 1m
    input_series:
      - {
          series: 'trackside_feed_lag_seconds{job="j", instance="a", address="r:6379"}',
          values: 0.2x10,
        }
      - { series: 'trackside_feed_healthy{job="j", instance="a", address="r:6379"}', values: 1x10 }
      - {
          series: 'trackside_feed_lag_seconds{job="j", instance="lost", address="r:6379"}',
          values: 0.2x10,
        }
      - {
          series: 'trackside_feed_healthy{job="j", instance="lost", address="r:6379"}',
          values: 0x10,
        }
      - {
          series: 'trackside_feed_lag_seconds{job="j", instance="quick", address="r:6379"}',
          values: 0.002x10,
        }
      - {
          series: 'trackside_feed_healthy{job="j", instance="quick", address="r:6379"}',
          values: 1x10,
        }
    alert_rule_test:
      - { alertname: TracksideFeedSlow, eval_time: 4m, exp_alerts: [] }
      - alertname: TracksideFeedSlow
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, address: 'r:6379' }
            exp_annotations:
              summary: 'The feed from r:6379 lags by over 100 ms. Proxies affected: 1.'
              runbook: Forwarded replies wait for the feed. Check the CPU of the proxy and the write rate of the server.
              runbook_url: docs/troubleshooting.md#commands-are-slow

  - name: mode none fires, and a real feed does not
    interval: 1m
    input_series:
      - {
          series: 'trackside_feed_mode{job="j", instance="a", address="r:6379", mode="none"}',
          values: 1x20,
        }
      - {
          series: 'trackside_feed_mode{job="j", instance="b", address="r:6379", mode="none"}',
          values: 0x20,
        }
      - {
          series: 'trackside_feed_mode{job="j", instance="b", address="r:6379", mode="keyspace"}',
          values: 1x20,
        }
    alert_rule_test:
      - { alertname: TracksideNoFeed, eval_time: 14m, exp_alerts: [] }
      - alertname: TracksideNoFeed
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, address: 'r:6379' }
            exp_annotations:
              summary: 'Other writers to r:6379 go unseen. Proxies affected: 1.'
              runbook: Run trackside check to get a feed. If this proxy is the only writer, remove this rule.
              runbook_url: docs/troubleshooting.md#there-is-no-feed

  - name: a new refusal fires, and old ones do not
    interval: 1m
    input_series:
      - { series: 'trackside_refusals_total{instance="a", limit="clients"}', values: 0x4 1x4 }
      - { series: 'trackside_refusals_total{instance="b", limit="clients"}', values: 7x9 }
    alert_rule_test:
      - { alertname: TracksideRefusing, eval_time: 4m, exp_alerts: [] }
      - alertname: TracksideRefusing
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, limit: clients }
            exp_annotations:
              summary: a refused a client at the clients limit.
              runbook: Its log has the flag and the address of the client. Fix the client, or raise the flag.
              runbook_url: docs/troubleshooting.md#clients-get-errors

  - name: invalidations for room fire, and those for writes do not
    interval: 1m
    input_series:
      - { series: 'trackside_invalidations_total{instance="a", cause="limit"}', values: 0+60x20 }
      - { series: 'trackside_invalidations_total{instance="b", cause="write"}', values: 0+60x20 }
    alert_rule_test:
      - { alertname: TracksideTrackingTableFull, eval_time: 14m, exp_alerts: [] }
      - alertname: TracksideTrackingTableFull
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, cause: limit }
            exp_annotations:
              summary: a invalidates unchanged keys to make room.
              runbook: Raise --tracking-table-max-keys and --tracking-max-memory, or move clients to OPTIN or BCAST.
              runbook_url: docs/troubleshooting.md#clients-get-too-many-invalidations

  - name: a full cache that misses fires, but not one that hits or has room
    interval: 1m
    input_series:
      - { series: 'trackside_cache_misses_total{instance="a"}', values: 0+900x40 }
      - { series: 'trackside_cache_hits_total{instance="a"}', values: 0+100x40 }
      - { series: 'trackside_cache_evictions_total{instance="a", reason="size"}', values: 0+900x40 }
      - { series: 'trackside_cache_misses_total{instance="hits"}', values: 0+900x40 }
      - { series: 'trackside_cache_hits_total{instance="hits"}', values: 0+9000x40 }
      - {
          series: 'trackside_cache_evictions_total{instance="hits", reason="size"}',
          values: 0+900x40,
        }
      - { series: 'trackside_cache_misses_total{instance="room"}', values: 0+900x40 }
      - { series: 'trackside_cache_hits_total{instance="room"}', values: 0+100x40 }
      - { series: 'trackside_cache_evictions_total{instance="room", reason="size"}', values: 0x40 }
    alert_rule_test:
      - { alertname: TracksideCacheTooSmall, eval_time: 29m, exp_alerts: [] }
      - alertname: TracksideCacheTooSmall
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: info, instance: a }
            exp_annotations:
              summary: The cache of a is full and misses most reads.
              runbook: Raise --cache-size with the memory limit, or keep cold prefixes out with --cache-exclude.
              runbook_url: docs/troubleshooting.md#the-cache-does-not-pay

  - name: a busy proxy fires, but not an idle one or another program
    interval: 1m
    input_series:
      - { series: 'process_cpu_seconds_total{instance="a"}', values: 0+58x20 }
      - { series: 'trackside_ready{instance="a"}', values: 1x20 }
      - { series: 'process_cpu_seconds_total{instance="idle"}', values: 0+6x20 }
      - { series: 'trackside_ready{instance="idle"}', values: 1x20 }
      - { series: 'process_cpu_seconds_total{instance="other"}', values: 0+58x20 }
    alert_rule_test:
      - { alertname: TracksideSaturated, eval_time: 9m, exp_alerts: [] }
      - alertname: TracksideSaturated
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a uses nearly a whole core.
              runbook: One proxy runs on one core. Spread the clients over more proxies.
              runbook_url: docs/troubleshooting.md#commands-are-slow

  - name: many errors fire, but not a small share or a handful
    interval: 1m
    input_series:
      - {
          series: 'trackside_commands_total{job="j", instance="a", command="get", outcome="ok"}',
          values: 0+900x20,
        }
      - {
          series: 'trackside_commands_total{job="j", instance="a", command="set", outcome="error"}',
          values: 0+120x20,
        }
      - {
          series: 'trackside_commands_total{job="j", instance="busy", command="get", outcome="hit"}',
          values: 0+9000x20,
        }
      - {
          series: 'trackside_commands_total{job="j", instance="busy", command="set", outcome="error"}',
          values: 0+120x20,
        }
      - {
          series: 'trackside_commands_total{job="j", instance="idle", command="set", outcome="error"}',
          values: 0+5x20,
        }
    alert_rule_test:
      - { alertname: TracksideErrors, eval_time: 9m, exp_alerts: [] }
      - alertname: TracksideErrors
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, job: j }
            exp_annotations:
              summary: 'Over 5% of commands in j get an error. Proxies affected: 1.'
              runbook: trackside_commands_total names the command. An error that begins with ERR Trackside is the proxy's own.
              runbook_url: docs/troubleshooting.md#clients-get-errors

  - name: a slow tail fires, and a rare slow command does not
    interval: 1m
    input_series:
      - {
          series: 'trackside_command_duration_seconds_bucket{job="j", instance="a", path="forwarded", le="0.1"}',
          values: 0+950x20,
        }
      - {
          series: 'trackside_command_duration_seconds_bucket{job="j", instance="a", path="forwarded", le="1"}',
          values: 0+1000x20,
        }
      - {
          series: 'trackside_command_duration_seconds_bucket{job="j", instance="a", path="forwarded", le="+Inf"}',
          values: 0+1000x20,
        }
      - {
          series: 'trackside_command_duration_seconds_bucket{job="j", instance="b", path="forwarded", le="0.1"}',
          values: 0+999x20,
        }
      - {
          series: 'trackside_command_duration_seconds_bucket{job="j", instance="b", path="forwarded", le="1"}',
          values: 0+1000x20,
        }
      - {
          series: 'trackside_command_duration_seconds_bucket{job="j", instance="b", path="forwarded", le="+Inf"}',
          values: 0+1000x20,
        }
    alert_rule_test:
      - { alertname: TracksideSlow, eval_time: 9m, exp_alerts: [] }
      - alertname: TracksideSlow
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, job: j }
            exp_annotations:
              summary: 'Over 1% of forwarded commands in j take over 100 ms. Proxies affected: 1.'
              runbook: The status page says where the slowest commands spent their time.
              runbook_url: docs/troubleshooting.md#commands-are-slow

  - name: one stale hit fires, and none does not
    interval: 1m
    input_series:
      - { series: 'trackside_stale_hits_total{instance="a"}', values: 0x4 1x5 }
      - { series: 'trackside_stale_hits_total{instance="b"}', values: 0x10 }
    alert_rule_test:
      - { alertname: TracksideStaleHit, eval_time: 4m, exp_alerts: [] }
      - alertname: TracksideStaleHit
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: An audit found a stale reply in the cache of a.
              runbook: Some write goes unreported. Turn the cache off, then find the writer or the hole in the feed.
              runbook_url: docs/troubleshooting.md#a-read-was-stale

  - name: one breach fires, and none does not
    interval: 1m
    input_series:
      - { series: 'trackside_invariant_breaches_total{instance="a"}', values: 0x4 1x5 }
      - { series: 'trackside_invariant_breaches_total{instance="b"}', values: 0x10 }
    alert_rule_test:
      - { alertname: TracksideRepliesOutOfStep, eval_time: 4m, exp_alerts: [] }
      - alertname: TracksideRepliesOutOfStep
        eval_time: 6m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: a closed clients whose replies did not match their requests.
              runbook: Read the error in the log. Either the upstream sent a reply that nobody asked for, or this is a bug.
              runbook_url: docs/troubleshooting.md#replies-were-out-of-step

  - name: a budget that keeps limiting fires, and a short spell does not
    interval: 1m
    input_series:
      - {
          series: 'trackside_upstream_budget_limited{job="j", instance="a", address="r:6379"}',
          values: 1x40,
        }
      - {
          series: 'trackside_upstream_budget_limited{job="j", instance="b", address="r:6379"}',
          values: 1x10 0x29,
        }
    alert_rule_test:
      - { alertname: TracksideAtUpstreamBudget, eval_time: 29m, exp_alerts: [] }
      - alertname: TracksideAtUpstreamBudget
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: info, job: j, address: 'r:6379' }
            exp_annotations:
              summary: 'The memory budget on r:6379 limits what is held. Proxies affected: 1.'
              runbook: Reads stay correct. Raise --upstream-memory-budget if the server has room, or narrow --cache-include.
              runbook_url: docs/troubleshooting.md#the-upstream-budget-is-reached

  - name: use well over the budget fires, and a full budget does not
    interval: 1m
    input_series:
      - {
          series: 'trackside_upstream_budget_used_bytes{job="j", instance="a", address="r:6379"}',
          values: 200x20,
        }
      - {
          series: 'trackside_upstream_budget_bytes{job="j", instance="a", address="r:6379"}',
          values: 100x20,
        }
      - {
          series: 'trackside_upstream_budget_used_bytes{job="j", instance="b", address="r:6379"}',
          values: 105x20,
        }
      - {
          series: 'trackside_upstream_budget_bytes{job="j", instance="b", address="r:6379"}',
          values: 100x20,
        }
    alert_rule_test:
      - { alertname: TracksideOverUpstreamBudget, eval_time: 9m, exp_alerts: [] }
      - alertname: TracksideOverUpstreamBudget
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, address: 'r:6379' }
            exp_annotations:
              summary: 'The memory budget on r:6379 is exceeded. Proxies affected: 1.'
              runbook: Look for proxies with different budgets, or for clients that track keys on the server directly.
              runbook_url: docs/troubleshooting.md#the-upstream-budget-is-reached

  - name: a refused file fires once for the fleet, and one that was soon corrected does not
    interval: 1m
    input_series:
      - { series: 'trackside_reload_failed{job="j", instance="a"}', values: 1x10 }
      - { series: 'trackside_reload_failed{job="j", instance="b"}', values: 1x10 }
      - { series: 'trackside_reload_failed{job="other", instance="c"}', values: 1 0x9 }
    alert_rule_test:
      - { alertname: TracksideReloadFailed, eval_time: 1m, exp_alerts: [] }
      - alertname: TracksideReloadFailed
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, job: j }
            exp_annotations:
              summary: 'New settings in j are refused. Proxies affected: 2.'
              runbook: The old settings stay in force, but a restart would fail. The log and /config name the line.
              runbook_url: docs/troubleshooting.md#a-change-of-settings-has-no-effect

  - name: a throttled proxy fires, and one that collects garbage does not
    interval: 1m
    input_series:
      - { series: 'trackside_stalled_seconds_total{instance="a"}', values: 0+30x20 }
      - { series: 'trackside_stalled_seconds_total{instance="b"}', values: 0+1x20 }
    alert_rule_test:
      - { alertname: TracksideStalled, eval_time: 9m, exp_alerts: [] }
      - alertname: TracksideStalled
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a cannot run for over a quarter of the time.
              runbook: Remove its CPU limit, or raise its CPU request.
              runbook_url: docs/troubleshooting.md#commands-are-slow
