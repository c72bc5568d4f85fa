# The coordinator. `overlayd send PATH...` here gets files to every host that has a receive_dir.
name: origin
key_file: overlay.key
uplink: 100Mbps
mesh_streams:
  radio: {input: udp://127.0.0.1:5000, rate: 2Mbps}
