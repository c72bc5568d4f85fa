# Two trees and a transfer share a backbone while flows, capacities and hosts come and go.
#   overlayd simulate configs/changing-network.yaml --plot rates.png
version: 1
hosts:
  studio: {uplink: 40Mbps}
  rome: {downlink: 6Mbps}
links:
  backbone: {capacity: 30Mbps}
  alps: {capacity: 12Mbps}
flows:
  sport: {from: studio, to: paris, route: [backbone], min_rate: 2Mbps, utility: {weight: 2}}
  sport-milan: {from: paris, to: milan, parent: sport, route: [alps]}
  sport-rome: {from: milan, to: rome, parent: sport-milan}
  news: {from: studio, to: lyon, route: [backbone], max_rate: 8Mbps}
  news-turin: {from: lyon, to: turin, parent: news, route: [alps], utility: {kind: alpha, alpha: 2}}
  archive: {from: studio, to: vault, route: [backbone], utility: {kind: power, exponent: 0.5}}
events:
  - {at: 2s, start: archive}
  - {at: 4s, link: backbone, capacity: 15Mbps}
  - {at: 6s, crash: milan}
  - {at: 10s, restart: milan}
