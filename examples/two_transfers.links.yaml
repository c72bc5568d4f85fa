version: 1
links:
  wan: {capacity: 12Mbps}
