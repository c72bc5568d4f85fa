# An image goes to four sites as fast as their uplinks allow, beside a backup. A talk then takes the
# cheapest edges that can carry it. Try `overlayd simulate configs/mesh.yaml`; docs/explanations/meshes.md explains it.
version: 1
hosts:
  origin: {uplink: 20Mbps}
  oslo: {uplink: 12Mbps}
  porto: {uplink: 6Mbps}
  riga: {uplink: 3Mbps}
  turin: {uplink: 3Mbps, downlink: 15Mbps}
flows:
  backup: {from: origin, to: vault}
meshes:
  image:
    source: origin
    utility: {weight: 4}
    edges:
      - {from: origin, to: oslo}
      - {from: origin, to: porto}
      - {from: origin, to: riga}
      - {from: origin, to: turin, capacity: 4Mbps}
      - {from: oslo, to: porto}
      - {from: oslo, to: riga}
      - {from: oslo, to: turin}
      - {from: porto, to: oslo}
      - {from: porto, to: turin}
      - {from: riga, to: porto}
      - {from: turin, to: riga}
  talk:
    source: oslo
    goal: cost
    rate: 1Mbps
    edges:
      - {from: oslo, to: porto, cost: 0.1, capacity: 600kbps}
      - {from: oslo, to: riga, cost: 0.2}
      - {from: riga, to: porto, cost: 0.3}
      - {from: porto, to: riga, cost: 0.05}
events:
  - {at: 5s, start: talk}
