# docker compose -f deploy/compose/compose.yaml up --build
# A demo: nothing has a password, so every port is published on loopback only.
name: trackside-demo

services:
  redis:
    image: redis:5
    command: [redis-server, --save, '']
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  trackside:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    command: [--upstream, 'redis://redis:6379', --top-keys]
    read_only: true
    cap_drop: [ALL]
    ports: ['127.0.0.1:6380:6380', '127.0.0.1:9480:9480']
    healthcheck:
      test:
        - CMD
        - node
        - -e
        - "fetch('http://127.0.0.1:9480/readyz').then((r) => process.exit(r.ok ? 0 : 1))"
      interval: 5s
    depends_on:
      redis: { condition: service_healthy }

  load:
    # For a redis-cli that speaks RESP3.
    image: redis:7
    command: [sh, /load.sh]
    init: true
    environment:
      PROXY_URL: redis://trackside:6380
      UPSTREAM_URL: redis://redis:6379
    volumes: ['./load.sh:/load.sh:ro']
    depends_on:
      trackside: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ['127.0.0.1:9090:9090']
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports: ['127.0.0.1:3000:3000']
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/trackside.json
    volumes:
      - ./grafana-datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/trackside.yaml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/trackside.json:ro
