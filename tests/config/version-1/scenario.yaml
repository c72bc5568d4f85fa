version: 1
hosts:
  studio: &big {uplink: 100Mbps, downlink: 1 Gbit/s}
  paris: {<<: *big, cpu: 900000}
links:
  atlantic: {capacity: 12M, latency: 1.5ms}
  metro: {capacity: 750kB/s, degradation: {kind: log}}
  radio: {capacity: 5e6, degradation: {kind: mm1, packet_size: 1500}}
  bursty: {capacity: 4mbit, degradation: {kind: on_off, mean_on: 10ms, mean_off: 0.09}}
flows:
  feed: {from: studio, to: paris, route: [atlantic], min_rate: 1Mbps, max_rate: 35Mbps, max_delay: 20ms}
  relay:
    from: paris
    to: lyon
    parent: feed
    route: [metro]
    utility: {kind: log, weight: 2}
    max_degradation: 3
  bulk: {from: lyon, to: 010, route: [radio], utility: {kind: power, exponent: 0.5}}
  fair: {from: lyon, to: Zürich, route: [bursty], utility: {kind: alpha, alpha: 2}}
topics:
  trades:
    source: studio
    min_rate: 10
    max_rate: 1000
    link_cost: {atlantic: 8000}
    host_cost: {paris: 3}
    classes:
      gold: {host: paris, consumers: 400, cost: 19, utility: {kind: log1p, weight: 20}}
meshes:
  image:
    source: studio
    edges:
      - {from: studio, to: paris, route: [atlantic]}
      - {from: paris, to: lyon, capacity: 2Mbps}
  ticker:
    source: studio
    goal: cost
    rate: 300kbps
    edges:
      - {from: studio, to: lyon, capacity: 2Mbps, cost: 1.5}
paths:
  - {from: studio, to: [paris, lyon], route: [atlantic]}
events:
  - {at: 10s, start: relay}
  - {at: 20s, link: atlantic, capacity: 6Mbps}
  - {at: 30s, stop: relay}
  - {at: 40s, crash: lyon}
  - {at: 1m30s, restart: lyon}
