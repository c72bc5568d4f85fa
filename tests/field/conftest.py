import pytest

from overlayd.testbed.namespaces import Namespace
from tests.end_to_end.conftest import broadcast
from tests.netns.conftest import able_machine
from tests.processes import daemons, overlayd_after

__all__ = ["able_machine", "broadcast", "daemons"]


@pytest.fixture(params=["uvloop", "asyncio"])
def both_loops(request, daemons):
    """`overlayd run` uses uvloop, but nothing may depend on its quirks."""
    if request.param == "asyncio":
        daemons.command = overlayd_after("import asyncio, uvloop", "uvloop.run = asyncio.run")


@pytest.fixture
def machine(able_machine):
    """The test, with its threads and daemons, runs in a network namespace that has only loopback."""
    namespace = Namespace()
    namespace.run_batch("ip", ["link set lo up"])
    with namespace.entered():
        yield namespace
    namespace.close()
