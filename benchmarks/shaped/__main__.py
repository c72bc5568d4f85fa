"""Measures overlayd, told nothing of the network, on links that the kernel shapes. Needs root."""

import argparse
import asyncio
from collections.abc import Sequence
from pathlib import Path

from benchmarks.shaped import continents, files, parts
from benchmarks.shaped.networks import DEFAULT_SEED, NETWORKS
from benchmarks.tables import markdown
from overlayd.config.errors import InputError
from overlayd.config.quantities import parse_rate
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.namespaces import check_machine
from overlayd.testbed.topology import NetworkOptions

PARTS = {
    "settling": parts.settling,
    "relays": parts.relays,
    "capacity": parts.capacity,
    "tcp": parts.beside_tcp,
    "delay": parts.delay_bound,
    "files": files.files,
    "continents": continents.continents,
}


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.shaped", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    add("--networks", nargs="+", choices=NETWORKS, help="for every part but tcp, delay, files and continents")
    add(
        "--relays",
        nargs="+",
        choices=parts.RELAYS,
        default=parts.RELAYS,
        help="what they do for a slow child",
    )
    add("--duration", type=float, help="seconds of a run, of each phase of capacity, or beside TCP")
    add("--seed", type=int, default=DEFAULT_SEED, help="of the random network")
    add("--scale", type=float, default=1.0, help="multiplies the capacities of random, files and continents")
    add("--capacity", type=parse_rate, default=10e6, help="of the link in tcp and one-link, such as 10M")
    add("--congestion", nargs="+", choices=("cubic", "bbr", "reno"), help="TCP's congestion control")
    add(
        "--first",
        nargs="+",
        choices=("overlayd", "tcp"),
        default=("overlayd", "tcp"),
        help="who starts, in tcp",
    )
    add("--max-delays", nargs="+", type=float, default=(0.01, 0.005), help="seconds, in delay")
    add("--megabytes", type=float, default=20.0, help="of the file, in files")
    add("--runs", type=int, default=3, help="of each way, in turns, in files and continents")
    add("--round-trip", type=float, default=0.0, help="seconds added between any two hosts")
    add("--ways", nargs="+", choices=files.WAYS, help="of sending it; all by default")
    add("--buffer", type=float, default=NetworkOptions.buffer, help="seconds that each queue holds")
    add("--ipv6", action="store_true")
    add("--told", action="store_true", help="give the daemons the routes and first capacities, to compare")
    add("--timeline", action="store_true", help="print rates, queues and estimates every half second")
    add("--dir", type=Path, help="keep the daemons' configs and logs here")
    settings = parser.parse_args(arguments)
    if unknown := set(settings.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    if settings.runs < 1 or not 0 <= settings.round_trip <= 1:
        parser.error("--runs must be above 0, and --round-trip from 0 to 1")
    return settings


async def run(settings: argparse.Namespace) -> None:
    # Parts with the same headings share a table, which puts the relays beside overlayd.
    tables: dict[tuple[str, ...], list[parts.Row]] = {}
    try:
        for name in settings.parts or PARTS:
            async for row in PARTS[name](settings):
                tables.setdefault(tuple(row), []).append(row)
    finally:
        print("\n\n".join(map(markdown, tables.values())))


def main(arguments: Sequence[str] | None = None) -> None:
    settings = parse(arguments)
    try:
        check_machine()
        asyncio.run(run(settings))
    except (InputError, TestbedError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
