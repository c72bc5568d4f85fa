"""How long one file takes to reach 11 hosts with unequal uplinks, against the least that is possible."""

import asyncio
import filecmp
import json
import random
import sys
from argparse import Namespace
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from itertools import permutations, product
from math import inf
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from benchmarks.shaped.overlay import bare_network, network_options
from benchmarks.shaped.rivals import by_copies, by_torrent
from benchmarks.tables import spread
from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.scenario_network import without_network
from overlayd.testbed.files import HostFiles, write_testbed
from overlayd.testbed.shaped import ShapedTestbed

# In Mbit/s, the source's first. Low enough that two cores carry every daemon and every router.
UPLINKS = {f"h{number:02}": rate for number, rate in enumerate((16, 8, 6, 5, 4, 3, 2, 2, 1.5, 1.5, 1, 1))}
SOURCE, VICTIM, MESH = "h00", "h01", "all"
# A run that takes this many times the optimum has failed, and counts as endless.
PATIENCE = 6
WAYS = {
    "offered": "overlayd, told the uplinks",
    "libtorrent-told": "libtorrent, told the uplinks",
    "measured": "overlayd, told nothing",
    "libtorrent": "libtorrent, told nothing",
    "scenario": "overlayd, told the uplinks and a full mesh",
    "killed": "overlayd, told the uplinks, best relay killed midway",
    "copies": "TCP copies from the source",
}


class _Hosts(ShapedTestbed):
    def __init__(self, shaped: Scenario, told: Scenario, folder: Path, settings: Namespace) -> None:
        self._told = told
        super().__init__(shaped, ControlSettings(), "udp", folder, False, network_options(settings))

    def _write_files(self, control: ControlSettings, transport: str) -> dict[str, HostFiles]:
        addresses = {name: node.address for name, node in self.network.topology.hosts.items()}
        is_measured = not self._told.capacities
        hosts = write_testbed(self.folder, self._told, control, transport, False, addresses, is_measured)
        for name in hosts.keys() - {SOURCE}:
            with hosts[name].config.open("a") as config:
                config.write(f"receive_dir: {name}\n")
        return hosts


def optimal_rate(uplinks: dict[str, float]) -> float:
    """In Mbit/s. Everything leaves the source once, and each receiver's copy leaves some host."""
    return min(uplinks[SOURCE], sum(uplinks.values()) / (len(uplinks) - 1))


def least_time(megabits: float, uplinks: dict[str, float], killed_at: float | None) -> float:
    rate = optimal_rate(uplinks)
    if killed_at is None:
        return megabits / rate
    survivors = {host: uplink for host, uplink in uplinks.items() if host != VICTIM}
    return killed_at + (megabits - killed_at * rate) / optimal_rate(survivors)


class Outcome(NamedTuple):
    seconds: float
    least: float
    # For each receiver that should have a copy.
    identical: list[bool]
    busy: float


async def files(settings: Namespace) -> AsyncIterator[dict[str, str]]:
    """The ways take turns, so that a slow spell of the machine does not fall on one of them."""
    outcomes: dict[str, list[Outcome]] = {way: [] for way in settings.ways or WAYS}
    for run, way in product(range(settings.runs), outcomes):
        with TemporaryDirectory(prefix="overlayd-") as temporary:
            folder = settings.dir / f"{way}-{run}" if settings.dir else Path(temporary)
            outcomes[way].append(outcome := await _send(way, folder, settings))
        print(f"{WAYS[way]}: {outcome.seconds:.1f} s of at least {outcome.least:.1f}", file=sys.stderr)
    for way, runs in outcomes.items():
        copies = [is_identical for run in runs for is_identical in run.identical]
        yield {
            "Sent by": WAYS[way],
            "Time (s)": spread([run.seconds for run in runs], ".1f"),
            "Least possible (s)": f"{runs[0].least:.1f}",
            "Share of the optimal rate": spread([run.least / run.seconds for run in runs], ".0%"),
            "Identical copies": f"{sum(copies)} of {len(copies)}",
            "Machine busy": f"{median(run.busy for run in runs):.0f}%",
        }


async def _send(way: str, folder: Path, settings: Namespace) -> Outcome:
    uplinks = {host: settings.scale * uplink for host, uplink in UPLINKS.items()}
    megabits = 8 * settings.megabytes
    killed_at = least_time(megabits, uplinks, None) / 2 if way == "killed" else None
    least = least_time(megabits, uplinks, killed_at)
    folders = {host: folder / host for host in uplinks if host != SOURCE}
    for made in folders.values():
        made.mkdir(parents=True)
    file = folder / "payload.bin"
    file.write_bytes(random.Random(0).randbytes(round(settings.megabytes * 1e6)))
    scenario = _scenario(uplinks, has_mesh=False)
    rivals = {
        "libtorrent": by_torrent,
        "libtorrent-told": partial(by_torrent, uplinks=uplinks),
        "copies": by_copies,
    }
    # Each call gives the share since the one before.
    psutil.cpu_percent()
    seconds = inf
    with suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE * least + 60):
            if way in rivals:
                with bare_network(scenario, settings) as network:
                    seconds = await rivals[way](network, file, SOURCE, folders)
            else:
                told = _scenario(uplinks, has_mesh=way == "scenario")
                told = without_network(told) if way == "measured" else told
                async with _Hosts(scenario, told, folder, settings) as hosts:
                    seconds = await _by_overlayd(hosts, file, way == "scenario", killed_at)
    copies = [made / file.name for host, made in folders.items() if not killed_at or host != VICTIM]
    identical = [copy.exists() and filecmp.cmp(file, copy, shallow=False) for copy in copies]
    return Outcome(seconds, least, identical, psutil.cpu_percent())


def _scenario(uplinks: dict[str, float], has_mesh: bool) -> Scenario:
    edges = [{"from": one, "to": other} for one, other in permutations(uplinks, 2) if other != SOURCE]
    meshes = {"meshes": {MESH: {"source": SOURCE, "goal": "throughput", "edges": edges}}} if has_mesh else {}
    hosts = {host: {"uplink": uplink * 1e6} for host, uplink in uplinks.items()}
    return make_scenario({"hosts": hosts} | meshes)


async def _by_overlayd(hosts: _Hosts, file: Path, has_mesh: bool, killed_at: float | None) -> float:
    """The command's own figure: from its call to the daemon until the last file is in place."""
    await hosts.start()
    command = [sys.executable, "-m", "overlayd", "send", str(file), "--http", hosts.hosts[SOURCE].http]
    command += ["--json", "--patience", "1s", "--receivers", str(len(UPLINKS) - 1)]
    command += ["--mesh", MESH] if has_mesh else []
    sender = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        if killed_at is not None:
            while not any((file.parent / VICTIM).glob(".overlayd/*")):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            await asyncio.sleep(killed_at)
            hosts.processes[VICTIM].kill()
        printed, _ = await sender.communicate()
    finally:
        if sender.returncode is None:
            sender.kill()
    return json.loads(printed)["seconds"]
