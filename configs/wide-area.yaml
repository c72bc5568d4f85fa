# A studio feeds a near and a far viewer over one uplink, which halves after 10 s.
#   overlayd simulate configs/wide-area.yaml --discover
version: 1
links:
  uplink: {capacity: 12Mbps, queue: 80ms}
  ocean: {capacity: 50Mbps, latency: 75ms, jitter: 5ms, loss: 0.5%}
  ocean-back: {capacity: 50Mbps, latency: 75ms, loss: 0.5%}
paths:
  - {from: sydney, route: [ocean-back]}
flows:
  near: {from: studio, to: paris, route: [uplink]}
  far: {from: studio, to: sydney, route: [uplink, ocean]}
events:
  - {at: 10s, link: uplink, capacity: 6Mbps}
