# The example of Cui, Xue and Nahrstedt, "Optimal Resource Allocation in Overlay Multicast".
# f2 feeds three more receivers, so it deserves more of l1 than f1: the optimum is 2, 4, 4, 2, 2 Mbit/s.
version: 1
links:
  l1: {capacity: 6Mbps}
  l2: {capacity: 3Mbps}
  l3: {capacity: 8Mbps}
  l4: {capacity: 15Mbps}
  l5: {capacity: 10Mbps}
  l6: {capacity: 2Mbps}
  l7: {capacity: 2Mbps}
flows:
  f1: {from: h0, to: h1, route: [l1, l2], min_rate: 1Mbps}
  f2: {from: h0, to: h2, route: [l1, l3], min_rate: 1Mbps}
  f3: {from: h2, to: h3, parent: f2, route: [l3, l4, l5], min_rate: 1Mbps}
  f4: {from: h3, to: h4, parent: f3, route: [l5, l6], min_rate: 1Mbps}
  f5: {from: h3, to: h5, parent: f3, route: [l5, l7], min_rate: 1Mbps}
