# Scrapes every host of an overlay, as the coordinator lists them. Each needs an `http` address that
# Prometheus can reach, such as 0.0.0.0:7401.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: overlayd
    http_sd_configs:
      - url: http://coordinator.example.net:7401/v1/discovery
        refresh_interval: 15s
