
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
