"""overlayd, told nothing of the network, on links that the kernel shapes. Needs root."""
