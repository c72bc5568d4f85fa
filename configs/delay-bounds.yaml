# A call shares both its links with bulk transfers. Its bound holds them below the links' capacities, and most
# on the link where a shorter queue costs least.
version: 1
links:
  metro: {capacity: 20Mbps, latency: 2ms}
  transit: {capacity: 5Mbps, latency: 12ms}
flows:
  call: {from: studio, to: lyon, route: [metro, transit], max_rate: 1Mbps, max_delay: 20ms}
  backup: {from: office, to: vault, route: [metro]}
  mirror: {from: depot, to: lyon, route: [transit]}
