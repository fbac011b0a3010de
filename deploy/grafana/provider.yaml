apiVersion: 1
providers:
  - name: linegate
    type: file
    options:
      path: /etc/grafana/dashboards
