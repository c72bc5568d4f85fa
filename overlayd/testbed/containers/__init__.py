"""What runs inside the containers of a compose testbed: the network, and a keeper for each daemon."""
