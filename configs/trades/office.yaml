# A host for consumers: `overlayd consume trades gold --config office.yaml`.
name: office
listen: 127.0.0.1:7410
http: 127.0.0.1:7411
join: 127.0.0.1:7400
# Enough for 100 gold consumers at the lowest rate of `trades`.
cpu: 20000
