# Written by overlayd testbed.
version: 1
name: "h2"
listen: "0.0.0.0:7400"
advertise: "h2:7400"
http: "0.0.0.0:7401"
key_file: "/var/lib/overlayd-key/overlay.key"
transport: "udp"
join: ["h0:7400"]
