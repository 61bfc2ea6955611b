apiVersion: 1
providers:
  - name: chc
    type: file
    options: { path: /etc/grafana/provisioning/dashboards }
