"""Each kind of traffic as a block of the program."""
