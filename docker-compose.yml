# Written by `overlayd testbed FILE --compose DIR`. Put changes in docker-compose.override.yml.
# Start it with `docker compose up`, then open:
#   http://127.0.0.1:7401  the overlay's page
#   http://127.0.0.1:9090  Prometheus
#   http://127.0.0.1:3000  Grafana

x-overlayd: &overlayd
  # Built here and never pulled. Compose 1 ignores the policy, so the name leads to no public registry either.
  image: ${TESTBED_IMAGE:-localhost/overlayd}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

x-host: &host
  <<: *overlayd
  # A keeper routes the overlay's packets through `network`, and runs the daemon without these rights.
  user: "0"
  cap_add: [NET_ADMIN, SETUID, SETGID, KILL]
  entrypoint: [env, "--block-signal=TERM,INT", python3, -Pm, overlayd.testbed.containers.keeper]
  restart: on-failure
  depends_on:
    key: {condition: service_completed_successfully}
  volumes:
    - key:/var/lib/overlayd-key:ro
    - ./deploy/compose/hosts:/etc/overlayd:ro,z
  healthcheck:
    test: [CMD, python3, -IS, /opt/overlayd/healthcheck.py, /readyz]
    interval: 10s
    timeout: 5s
    start_period: 60s

volumes:
  key: {}
  prometheus: {}

services:
  # Makes the overlay's key at the first start, and keeps it after that.
  key:
    <<: *overlayd
    build:
      context: ${TESTBED_SOURCE:-.}
      dockerfile: deploy/Dockerfile
    command: [keygen, --to, /var/lib/overlayd-key/overlay.key]
    volumes:
      - key:/var/lib/overlayd-key
    healthcheck: {disable: true}

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.0}
    restart: on-failure
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2d
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - prometheus:/prometheus
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro,z
      - ./deploy/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro,z
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      start_period: 60s

  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.1.0}
    restart: on-failure
    environment:
      # Anyone on this machine may look, and nobody can log in with the default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/overlayd.json
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./deploy/compose/grafana-datasource.yml:/etc/grafana/provisioning/datasources/overlayd.yml:ro,z
      - ./deploy/compose/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/overlayd.yml:ro,z
      - ./deploy/grafana/overlayd.json:/etc/grafana/dashboards/overlayd.json:ro,z
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 60s

  # Carries the overlay's packets across the scenario's links, and plays its events.
  network:
    <<: *overlayd
    restart: on-failure
    depends_on:
      key: {condition: service_completed_successfully}
    user: "0"
    cap_add: [NET_ADMIN, NET_RAW]
    sysctls:
      net.ipv4.ip_forward: 1
      net.ipv4.conf.all.rp_filter: 0
      net.ipv4.conf.default.rp_filter: 0
    entrypoint: [env, "--block-signal=TERM,INT", python3, -Pm, overlayd.testbed.containers.network]
    command: [/etc/overlayd/scenario.json]
    volumes:
      - ./deploy/compose/hosts:/etc/overlayd:ro,z
    healthcheck: {disable: true}

  "h0":
    <<: *host
    command: ["h0", run, /etc/overlayd/h0.yaml]
    ports: ["127.0.0.1:${TESTBED_PORT:-7401}:7401"]

  "h1":
    <<: *host
    command: ["h1", run, /etc/overlayd/h1.yaml]

  "h2":
    <<: *host
    command: ["h2", run, /etc/overlayd/h2.yaml]

  "h3":
    <<: *host
    command: ["h3", run, /etc/overlayd/h3.yaml]

  "h4":
    <<: *host
    command: ["h4", run, /etc/overlayd/h4.yaml]

  "h5":
    <<: *host
    command: ["h5", run, /etc/overlayd/h5.yaml]
