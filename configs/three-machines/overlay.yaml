# A studio feeds Paris, which relays to Lyon. A backup competes for the same long link.
version: 1
links:
  atlantic: {capacity: 12Mbps}
  metro: {capacity: 20Mbps}
flows:
  feed: {from: studio, to: paris, route: [atlantic], min_rate: 1Mbps}
  relay: {from: paris, to: lyon, parent: feed, route: [metro]}
  backup: {from: studio, to: lyon, route: [atlantic], utility: {weight: 0.5}}
