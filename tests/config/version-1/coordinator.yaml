version: 1
name: studio
listen: "[::]:7400"
advertise: studio.example.net
http: 127.0.0.1:7401
key_file: key.txt
token_file: token.txt
state_dir: state
scenario: scenario.yaml
test_traffic: true
trees: nearest
discover: off
control: {algorithm: classic, owner: receiver, step: 0.001, interval: 20ms, window: 1s, estimator: average}
cpu: 900000
publish:
  live: {inputs: udp://127.0.0.1:5000, format: mpegts, latency: 1s, max_rate: 8M}
  layers:
    inputs: [udp://127.0.0.1:5002, udp://127.0.0.1:5004]
mesh_streams:
  radio: {input: udp://127.0.0.1:5006, rate: 300kbps, latency: 2s}
topics:
  trades:
    min_rate: 10
    max_rate: 1000
    message_size: 300
    host_cost: 3
    overflow: latest
    key: symbol
    classes:
      gold: {utility: {weight: 20}, cost: 2, delivery: acknowledged, retention: 1m, token_file: gold.txt}
      public: {hide: [buyer, seller.name], public: true}
