"""Finding out what the network is like: routes, queues and capacities."""
