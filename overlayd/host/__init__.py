"""One host, without sockets or a clock: the daemon and the simulator both drive it."""
