"""Runs the daemons on a shaped network, and records it."""

import asyncio
from argparse import Namespace
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.shaped.latency import delayed
from benchmarks.shaped.networks import with_starts
from benchmarks.shaped.recording import Recording
from benchmarks.shaped.timeline import print_timeline
from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.schema import Scenario
from overlayd.testbed.network import Network
from overlayd.testbed.shaped import ShapedTestbed
from overlayd.testbed.topology import NetworkOptions, Topology

# Flows are held back until this long after all hosts are ready, so that none learns before the clock runs.
LEAD = 1.0


def network_options(settings: Namespace) -> NetworkOptions:
    return NetworkOptions(ipv6=settings.ipv6, buffer=settings.buffer)


@contextmanager
def bare_network(scenario: Scenario, settings: Namespace) -> Iterator[Network]:
    """For the rivals."""
    with (
        Network(Topology(scenario, network_options(settings))) as network,
        delayed(network, settings.round_trip),
    ):
        yield network


class DelayedTestbed(ShapedTestbed):
    def __init__(self, scenario: Scenario, folder: Path, discover: bool, settings: Namespace) -> None:
        super().__init__(scenario, ControlSettings(), "udp", folder, discover, network_options(settings))
        self._round_trip = settings.round_trip

    def _build_network(self) -> None:
        # Before the daemons start, or they would take the delay for a queue.
        super()._build_network()
        self._held.enter_context(delayed(self.network, self._round_trip))


@asynccontextmanager
async def running_overlay(
    scenario: Scenario, settings: Namespace, starts: Mapping[str, float] | None = None
) -> AsyncIterator[tuple[Network, Recording]]:
    """Each flow starts at time 0 of the recording, unless `starts` has a time for it."""
    held = with_starts(scenario, {name: LEAD + (starts or {}).get(name, 0.0) for name in scenario.flows})
    with TemporaryDirectory(prefix="overlayd-") as temporary:
        folder = settings.dir or Path(temporary)
        async with DelayedTestbed(held, folder, not settings.told, settings) as testbed:
            await testbed.start()
            await testbed.run_until(LEAD)
            recording = Recording(scenario, testbed.network.read())
            timeline = asyncio.create_task(print_timeline(testbed, recording)) if settings.timeline else None
            try:
                yield testbed.network, recording
            finally:
                if timeline is not None:
                    timeline.cancel()
            if ended := [name for name, process in testbed.processes.items() if process.poll() is not None]:
                raise SystemExit(f"{', '.join(ended)} ended during the run; keep the logs with --dir")
