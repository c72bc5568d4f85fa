"""Runs a testbed for a command, and ends it in order on any signal."""

import asyncio
import logging
import signal
import sys
from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import uvloop

from overlayd.cli import report
from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation
from overlayd.overlay_state import State
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.processes import Testbed
from overlayd.testbed.shaped import ShapedTestbed

INTERRUPTED = 130


def run_testbed(
    scenario: Scenario,
    control: ControlSettings,
    transport: str,
    folder: Path | None,
    watch: Callable[[Testbed], Awaitable[None]],
    carries_data: bool,
    netns: bool = False,
    discover: bool = False,
) -> tuple[State, Situation]:
    """Calls `watch` once all hosts are ready. The result is the state when that returns or is interrupted."""

    async def run(testbed: Testbed) -> State:
        async def start() -> None:
            with report.progress("Starting hosts", len(testbed.hosts)) as show:
                await testbed.start(show)

        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with testbed:
            if not await _unless_stopped(start(), stop):
                sys.exit(INTERRUPTED)
            await _unless_stopped(watch(testbed), stop)
            return await testbed.state()

    logging.basicConfig(format="%(message)s")
    with nullcontext(folder) if folder else TemporaryDirectory(prefix="overlayd-") as place:
        testbed = (
            ShapedTestbed(scenario, control, transport, Path(place), discover)
            if netns
            else Testbed(scenario, control, transport, Path(place), carries_data)
        )
        try:
            return uvloop.run(run(testbed)), testbed.situation
        except TestbedError as error:
            sys.exit(str(error))


async def _unless_stopped(work: Awaitable[None], stop: asyncio.Event) -> bool:
    """Says whether the work was finished."""
    working, stopping = asyncio.ensure_future(work), asyncio.ensure_future(stop.wait())
    await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    working.cancel()
    await asyncio.wait([working])
    if not working.cancelled():
        working.result()
    return not working.cancelled()
