version: 1
name: lyon
key_file: overlay.key
join: studio.example.net
transport: tcp # for a network that blocks UDP
