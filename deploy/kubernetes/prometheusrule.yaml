# `make compose` rewrites all below `spec` from overlayd/testbed/assets/alerts.yml.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: overlayd
  # kube-prometheus-stack selects by the name of its Helm release.
  labels: {release: kube-prometheus-stack}
spec:
  # Prometheus alert rules for overlayd. They expect the job `overlayd` and the target label `overlayd_host`.
  groups:
    - name: overlayd
      rules:
        - alert: OverlaydHostLost
          expr: overlayd_member_up == 0
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: "Host {{ $labels.member }} stopped answering and did not leave cleanly."

        # The coordinator cannot report its own loss.
        - alert: OverlaydCoordinatorUnreachable
          expr: count by (job) (overlayd_coordinator_reachable == 0)
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "Hosts that cannot reach the coordinator: {{ $value }}."

        - alert: OverlaydScrapeFailing
          expr: up{job="overlayd"} == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "Prometheus cannot scrape host {{ $labels.overlayd_host }}."

        # The median ignores the spike after a change, and is not reset when a swing passes through zero.
        - alert: OverlaydRatesNotSettling
          expr: max by (job, link) (quantile_over_time(0.5, overlayd_link_imbalance_ratio[3m])) > 0.05
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "The rates on link {{ $labels.link }} are not settling."

        # By flow and not by host, because a flow's owner may change.
        - alert: OverlaydFlowBelowMinimum
          expr: |
            max by (job, flow) (overlayd_flow_rate_bytes_per_second)
              < 0.99 * max by (job, flow) (overlayd_flow_min_rate_bytes_per_second)
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "Flow {{ $labels.flow }} is below its minimum rate."

        - alert: OverlaydMeshBelowRate
          expr: |
            max by (job, mesh) (overlayd_mesh_rate_bytes_per_second)
              < 0.99 * max by (job, mesh) (overlayd_mesh_fixed_rate_bytes_per_second)
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "Mesh {{ $labels.mesh }} is below its fixed rate."

        # A settled bound sits at its limit, hence the margin. Bursts are averaged out of the measured delay.
        - alert: OverlaydBoundMissed
          expr: |
            max by (job, flow) (overlayd_flow_delay_seconds / overlayd_flow_max_delay_seconds) > 1.05
              or max by (job, flow) (overlayd_flow_degradation / overlayd_flow_max_degradation) > 1.05
              or max by (job, flow) (
                avg_over_time(overlayd_flow_measured_delay_seconds[1m]) / overlayd_flow_max_delay_seconds
              ) > 1.05
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "Flow {{ $labels.flow }} is over its bound on delay or degradation."

        - alert: OverlaydConsumersWaiting
          expr: sum by (job, topic, class) (overlayd_topic_waiting_consumers) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "Consumers of class {{ $labels.class }} waiting for topic {{ $labels.topic }}: {{ $value }}."

        # Thinning a stream to its rate is what the overlay is for, so that cause is left out.
        - alert: OverlaydDroppingData
          expr: sum by (job, flow, cause) (rate(overlayd_dropped_datagrams_total{cause!="rate"}[3m])) > 1
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "Flow {{ $labels.flow }} is dropping data; the cause is {{ $labels.cause }}."

        - alert: OverlaydKernelDroppingData
          expr: rate(overlayd_kernel_dropped_datagrams_total[3m]) > 1
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "Host {{ $labels.overlayd_host }} reads socket {{ $labels.socket }} too slowly."

        - alert: OverlaydReloadFailed
          expr: overlayd_config_last_reload_successful == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "Host {{ $labels.overlayd_host }} refused its new config and runs on the old one."
