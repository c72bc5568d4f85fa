"""How a testbed fails when its input is good."""


class TestbedError(Exception):
    """A daemon did not start, or the kernel refused a part of the network."""
