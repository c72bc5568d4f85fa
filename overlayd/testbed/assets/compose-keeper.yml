  # A keeper routes the overlay's packets through `network`, and runs the daemon without these rights.
  user: "0"
  cap_add: [NET_ADMIN, SETUID, SETGID, KILL]
  entrypoint: [env, "--block-signal=TERM,INT", python3, -Pm, overlayd.testbed.containers.keeper]
