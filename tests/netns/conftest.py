"""Fixtures for tests on kernel-shaped networks. Mark such tests `netns`."""

from contextlib import AsyncExitStack, ExitStack

import pytest

from overlayd.config.errors import InputError
from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.checks import make_scenario
from overlayd.testbed.namespaces import check_machine
from overlayd.testbed.network import Network
from overlayd.testbed.shaped import ShapedTestbed
from overlayd.testbed.topology import NetworkOptions, Topology


@pytest.fixture
def able_machine():
    try:
        check_machine()
    except InputError as error:
        pytest.skip(str(error))


@pytest.fixture
def network(able_machine):
    """`network(scenario, ipv6=True)` builds one with no daemons. It takes any of `NetworkOptions`."""
    with ExitStack() as built:

        def build(scenario, **options):
            topology = Topology(make_scenario(scenario), NetworkOptions(**options))
            return built.enter_context(Network(topology))

        yield build


@pytest.fixture
async def shaped(able_machine, tmp_path):
    """`await shaped(scenario, discover=True)` gives a ready testbed. It takes any of `NetworkOptions`.

    The hosts' HTTP is forwarded by this event loop, so wait with `wait_for_state`, and never block.
    """
    async with AsyncExitStack() as running:

        async def start(scenario, discover=False, transport="udp", **options):
            settings = (ControlSettings(), transport, tmp_path, discover, NetworkOptions(**options))
            testbed = ShapedTestbed(make_scenario(scenario), *settings)
            await running.enter_async_context(testbed)
            await testbed.start()
            return testbed

        yield start
