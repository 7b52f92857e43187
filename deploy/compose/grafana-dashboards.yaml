apiVersion: 1
providers:
  - name: Trackside
    type: file
    options: { path: /etc/grafana/dashboards }
