# Written by overlayd testbed.
apiVersion: 1
providers:
  - name: overlayd
    type: file
    options: {path: /etc/grafana/dashboards}
