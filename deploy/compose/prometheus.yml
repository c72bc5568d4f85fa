# Written by overlayd testbed.
global: {scrape_interval: 2s, evaluation_interval: 5s}
rule_files: [alerts.yml]
scrape_configs:
  - job_name: overlayd
    static_configs:
      - {targets: ["h0:7401"], labels: {overlayd_host: "h0"}}
      - {targets: ["h1:7401"], labels: {overlayd_host: "h1"}}
      - {targets: ["h2:7401"], labels: {overlayd_host: "h2"}}
      - {targets: ["h3:7401"], labels: {overlayd_host: "h3"}}
      - {targets: ["h4:7401"], labels: {overlayd_host: "h4"}}
      - {targets: ["h5:7401"], labels: {overlayd_host: "h5"}}
