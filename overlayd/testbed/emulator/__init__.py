"""Delays, jitters and loses frames between two interfaces, on kernels with or without netem."""
