version: 1
name: paris
key_file: overlay.key
join: studio.example.net
uplink: 50Mbps
