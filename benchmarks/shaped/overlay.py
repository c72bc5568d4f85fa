"""Runs the daemons on a shaped network, and records it."""

import asyncio
from argparse import Namespace
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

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
    return NetworkOptions(ipv6=settings.ipv6, buffer=settings.buffer, round_trip=settings.round_trip)


def bare_network(scenario: Scenario, settings: Namespace) -> Network:
    """For the rivals."""
    return Network(Topology(scenario, network_options(settings)))


@asynccontextmanager
async def running_overlay(
    scenario: Scenario, settings: Namespace, starts: Mapping[str, float] | None = None
) -> AsyncIterator[tuple[Network, Recording]]:
    """Each flow starts at time 0 of the recording, unless `starts` has a time for it."""
    held = with_starts(scenario, {name: LEAD + (starts or {}).get(name, 0.0) for name in scenario.flows})
    with TemporaryDirectory(prefix="overlayd-") as temporary:
        folder = settings.dir or Path(temporary)
        options = network_options(settings)
        async with ShapedTestbed(
            held, ControlSettings(), "udp", folder, not settings.told, options
        ) as testbed:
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
