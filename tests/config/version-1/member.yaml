name: paris
key_file: key.txt
join: [studio.example.net, 192.0.2.1:7500]
http: off
transport: tcp
uplink: 50Mbps
downlink: 200Mbps
max_children: 2
receive_dir: inbox
log_format: json
log_level: warning
subscribe:
  live: {to: udp://127.0.0.1:6000, weight: 2, min_rate: 1M, max_rate: 6M, max_delay: 80ms}
  layers:
    to: [udp://127.0.0.1:6002, udp://127.0.0.1:6004]
    max_degradation: 3
mesh_streams:
  radio: {to: udp://127.0.0.1:6006}
