# Two topics share a narrow link with a backup, and the consumers' hosts lack the CPU for everyone.
# Try `overlayd simulate configs/topics.yaml`; docs/explanations/admission.md explains the outcome.
version: 1
hosts:
  london: {cpu: 600000}
  tokyo: {cpu: 300000}
links:
  wan: {capacity: 1Mbps}
flows:
  backup: {from: exchange, to: london, route: [wan], utility: {weight: 5000}}
topics:
  trades:
    source: exchange
    min_rate: 10
    max_rate: 1000
    link_cost: {wan: 8000}
    host_cost: {london: 3, tokyo: 3}
    classes:
      gold: {host: london, consumers: 400, cost: 19, utility: {kind: log1p, weight: 40}}
      gold-asia: {host: tokyo, consumers: 300, cost: 19, utility: {kind: log1p, weight: 40}}
      public: {host: london, consumers: 2000, cost: 19, utility: {kind: log1p, weight: 1}}
  news:
    source: newsroom
    min_rate: 5
    max_rate: 200
    link_cost: {wan: 16000}
    host_cost: {london: 3, tokyo: 3}
    classes:
      desks: {host: london, consumers: 800, cost: 19, utility: {kind: log1p, weight: 10}}
      readers: {host: tokyo, consumers: 1500, cost: 19, utility: {kind: log1p, weight: 3}}
events:
  - {at: 5s, stop: trades}
  - {at: 10s, start: trades}
