# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a lost host alerts, while a quick restart and a clean leave do not
    interval: 30s
    input_series:
      - {series: 'overlayd_member_up{member="lost"}', values: 1 1 0x10}
      - {series: 'overlayd_member_up{member="restarted"}', values: 1 1 0 0 1x8}
      - {series: 'overlayd_member_up{member="left"}', values: 1 1 stale}
    alert_rule_test:
      - {alertname: OverlaydHostLost, eval_time: 90s}
      - alertname: OverlaydHostLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, member: lost}
            exp_annotations: {summary: Host lost stopped answering and did not leave cleanly.}

  - name: a dead coordinator gives one alert, however many hosts miss it
    interval: 30s
    input_series:
      - {series: 'overlayd_coordinator_reachable{job="overlayd", overlayd_host="a"}', values: 1 1 0x20}
      - {series: 'overlayd_coordinator_reachable{job="overlayd", overlayd_host="b"}', values: 1 1 0x20}
      - {series: 'up{job="overlayd", overlayd_host="hub"}', values: 1 1 0x20}
      - {series: 'up{job="other"}', values: 0x22}
    alert_rule_test:
      - {alertname: OverlaydCoordinatorUnreachable, eval_time: 2m}
      - alertname: OverlaydCoordinatorUnreachable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: overlayd}
            exp_annotations: {summary: "Hosts that cannot reach the coordinator: 2."}
      - alertname: OverlaydScrapeFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: overlayd, overlayd_host: hub}
            exp_annotations: {summary: Prometheus cannot scrape host hub.}

  - name: a swing alerts even if it passes through zero, while brief changes do not
    interval: 30s
    input_series:
      - series: 'overlayd_link_imbalance_ratio{link="swinging"}'
        values: 0.3 0.2 0 0.3 0.2 0 0.3 0.2 0 0.3 0.2 0 0.3 0.2 0
      - {series: 'overlayd_link_imbalance_ratio{link="changing"}', values: 1 0 0 0 1 0 0 0 1 0 0 0 1 0 0}
      - {series: 'overlayd_link_imbalance_ratio{link="settled"}', values: 0.001x14}
    alert_rule_test:
      - {alertname: OverlaydRatesNotSettling, eval_time: 4m}
      - alertname: OverlaydRatesNotSettling
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, link: swinging}
            exp_annotations: {summary: The rates on link swinging are not settling.}

  - name: a flow below its minimum alerts, while one at its minimum or with none does not
    interval: 30s
    input_series:
      - {series: 'overlayd_flow_rate_bytes_per_second{flow="starved"}', values: 200 200 50x10}
      - {series: 'overlayd_flow_min_rate_bytes_per_second{flow="starved"}', values: 100x12}
      - {series: 'overlayd_flow_rate_bytes_per_second{flow="tight"}', values: 99.9x12}
      - {series: 'overlayd_flow_min_rate_bytes_per_second{flow="tight"}', values: 100x12}
      - {series: 'overlayd_flow_rate_bytes_per_second{flow="idle"}', values: 0x12}
      - {series: 'overlayd_flow_min_rate_bytes_per_second{flow="idle"}', values: 0x12}
    alert_rule_test:
      - {alertname: OverlaydFlowBelowMinimum, eval_time: 2m}
      - alertname: OverlaydFlowBelowMinimum
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, flow: starved}
            exp_annotations: {summary: Flow starved is below its minimum rate.}

  - name: a bound that stays missed alerts, while one that is just reached or one burst does not
    interval: 30s
    input_series:
      - {series: 'overlayd_flow_delay_seconds{flow="modelled"}', values: 0.02 0.02 0.03x10}
      - {series: 'overlayd_flow_max_delay_seconds{flow="modelled"}', values: 0.02x12}
      - {series: 'overlayd_flow_delay_seconds{flow="measured"}', values: 0.01x12}
      - {series: 'overlayd_flow_measured_delay_seconds{flow="measured"}', values: 0.01 0.01 0.09x10}
      - {series: 'overlayd_flow_max_delay_seconds{flow="measured"}', values: 0.02x12}
      - {series: 'overlayd_flow_degradation{flow="degraded"}', values: 3 3 4x10}
      - {series: 'overlayd_flow_max_degradation{flow="degraded"}', values: 3x12}
      - {series: 'overlayd_flow_delay_seconds{flow="tight"}', values: 0.0201x12}
      - {series: 'overlayd_flow_measured_delay_seconds{flow="tight"}', values: 0.01 0.01 0.5 0.01x9}
      - {series: 'overlayd_flow_max_delay_seconds{flow="tight"}', values: 0.02x12}
    alert_rule_test:
      - {alertname: OverlaydBoundMissed, eval_time: 150s}
      - alertname: OverlaydBoundMissed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, flow: modelled}
            exp_annotations: {summary: Flow modelled is over its bound on delay or degradation.}
          - exp_labels: {severity: critical, flow: measured}
            exp_annotations: {summary: Flow measured is over its bound on delay or degradation.}
          - exp_labels: {severity: critical, flow: degraded}
            exp_annotations: {summary: Flow degraded is over its bound on delay or degradation.}

  - name: a class that is kept waiting alerts once for all hosts, while a short wait does not
    interval: 1m
    input_series:
      - {series: 'overlayd_topic_waiting_consumers{topic="t", class="public", overlayd_host="a"}', values: 30x12}
      - {series: 'overlayd_topic_waiting_consumers{topic="t", class="public", overlayd_host="b"}', values: 12x12}
      - {series: 'overlayd_topic_waiting_consumers{topic="t", class="gold"}', values: 5x4 0 5x6}
    alert_rule_test:
      - {alertname: OverlaydConsumersWaiting, eval_time: 9m}
      - alertname: OverlaydConsumersWaiting
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t, class: public}
            exp_annotations: {summary: "Consumers of class public waiting for topic t: 42."}

  - name: lasting drops alert, while thinning and one burst do not
    interval: 30s
    input_series:
      - {series: 'overlayd_dropped_datagrams_total{flow="a", cause="lost"}', values: 0+300x20}
      - {series: 'overlayd_dropped_datagrams_total{flow="a", cause="rate"}', values: 0+9000x20}
      - {series: 'overlayd_dropped_datagrams_total{flow="b", cause="lost"}', values: 0 0 9000x18}
      - series: 'overlayd_kernel_dropped_datagrams_total{overlayd_host="h", socket="overlay"}'
        values: 0+300x20
    alert_rule_test:
      - {alertname: OverlaydDroppingData, eval_time: 4m}
      - alertname: OverlaydDroppingData
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, flow: a, cause: lost}
            exp_annotations: {summary: Flow a is dropping data; the cause is lost.}
      - alertname: OverlaydKernelDroppingData
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, overlayd_host: h, socket: overlay}
            exp_annotations: {summary: Host h reads socket overlay too slowly.}

  - name: a failed reload alerts until it is put right
    interval: 30s
    input_series:
      - {series: 'overlayd_config_last_reload_successful{overlayd_host="h"}', values: 1 0x12 1x4}
    alert_rule_test:
      - alertname: OverlaydReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, overlayd_host: h}
            exp_annotations: {summary: Host h refused its new config and runs on the old one.}
      - {alertname: OverlaydReloadFailed, eval_time: 8m}

  - name: a mesh alerts only if it has a fixed rate and misses it
    interval: 30s
    input_series:
      - {series: 'overlayd_mesh_rate_bytes_per_second{mesh="short"}', values: 900x8}
      - {series: 'overlayd_mesh_fixed_rate_bytes_per_second{mesh="short"}', values: 1000x8}
      - {series: 'overlayd_mesh_rate_bytes_per_second{mesh="met"}', values: 999x8}
      - {series: 'overlayd_mesh_fixed_rate_bytes_per_second{mesh="met"}', values: 1000x8}
      - {series: 'overlayd_mesh_rate_bytes_per_second{mesh="elastic"}', values: 1x8}
    alert_rule_test:
      - {alertname: OverlaydMeshBelowRate, eval_time: 1m}
      - alertname: OverlaydMeshBelowRate
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, mesh: short}
            exp_annotations: {summary: Mesh short is below its fixed rate.}
