# Takes the files that others send and the origin's stream, and relays both.
name: mirror
key_file: overlay.key
join: origin.example.net
uplink: 20Mbps
receive_dir: received
mesh_streams:
  radio: {to: udp://127.0.0.1:6000}
