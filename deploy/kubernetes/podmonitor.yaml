apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: overlayd
  # kube-prometheus-stack selects by the name of its Helm release.
  labels: {release: kube-prometheus-stack}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: overlayd}
  podMetricsEndpoints:
    - port: http
      interval: 15s
      # The labels that the alert rules and the dashboard expect.
      relabelings:
        - {targetLabel: job, replacement: overlayd}
        - {targetLabel: overlayd_host, sourceLabels: [__meta_kubernetes_pod_node_name]}
        - targetLabel: overlayd_host
          sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
          regex: (coordinator)
