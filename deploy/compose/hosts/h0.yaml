# Written by overlayd testbed.
version: 1
name: "h0"
listen: "0.0.0.0:7400"
advertise: "h0:7400"
http: "0.0.0.0:7401"
key_file: "/var/lib/overlayd-key/overlay.key"
transport: "udp"
scenario: "scenario.json"
control: {"algorithm": "adaptive", "owner": "sender"}
test_traffic: true
discover: "off"
