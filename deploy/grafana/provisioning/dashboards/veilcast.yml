apiVersion: 1
providers:
  - name: Veilcast
    type: file
    options:
      path: /etc/grafana/dashboards
