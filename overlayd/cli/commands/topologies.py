"""The commands that make scenarios: import and generate."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from pydantic import TypeAdapter, ValidationError

from overlayd.config import plausibility
from overlayd.config.errors import InputError
from overlayd.config.host.streams import DEFAULT_CHILDREN, MAX_CHILDREN
from overlayd.config.loader import dump_scenario
from overlayd.config.quantities import Capacity
from overlayd.config.scenario.schema import MAX_FLOWS, Scenario
from overlayd.config.validation_messages import problems_in

MAX_ROUTERS = 100_000

Seed = Annotated[int, typer.Option(min=0, help="Equal seeds give equal scenarios.")]
Children = Annotated[int, typer.Option(min=1, max=MAX_CHILDREN, help="The most that one host feeds.")]


def import_(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="GraphML, GML, BRITE, or SNDlib native or XML.")
    ],
    hosts: Annotated[
        int | None,
        typer.Option(
            min=2, max=MAX_FLOWS, help="Hosts in the tree.", show_default="20; no tree if there are demands"
        ),
    ] = None,
    seed: Seed = 0,
    default_capacity: Annotated[
        str | None, typer.Option(metavar="RATE", help="For the links whose capacity the file does not give.")
    ] = None,
    access: Annotated[
        str | None, typer.Option(metavar="RATE", help="Each host's uplink and downlink.")
    ] = None,
    max_children: Children = DEFAULT_CHILDREN,
) -> None:
    """Print a scenario made from a topology file."""
    from overlayd.solver.topology.importing import Choices, import_scenario

    rates = _rate("--default-capacity", default_capacity), _rate("--access", access)
    scenario, notes = import_scenario(file, Choices(hosts, seed, *rates, max_children))
    for note in notes:
        print(f"{file}: {note}", file=sys.stderr)
    _print(scenario)


def generate(
    hosts: Annotated[int, typer.Option(min=2, max=MAX_FLOWS, help="Hosts, each in every tree.")] = 20,
    seed: Seed = 0,
    trees: Annotated[int, typer.Option(min=1, help="Trees, each from a host of its own.")] = 1,
    domains: Annotated[int, typer.Option(min=1, help="Domains in the upper level.")] = 10,
    routers: Annotated[int, typer.Option(min=1, help="Routers in each domain.")] = 100,
    max_children: Children = DEFAULT_CHILDREN,
    min_capacity: Annotated[str, typer.Option(metavar="RATE", help="Of any link.")] = "10Mbps",
    max_capacity: Annotated[str, typer.Option(metavar="RATE", help="Of any link.")] = "100Mbps",
    min_rate: Annotated[str | None, typer.Option(metavar="RATE", help="Of every flow.")] = None,
    max_rate: Annotated[str | None, typer.Option(metavar="RATE", help="Of every flow.")] = None,
) -> None:
    """Print a scenario with a random two-level network, and multicast trees on it."""
    from overlayd.solver.generate import random_scenario

    least, most = _capacity("--min-capacity", min_capacity), _capacity("--max-capacity", max_capacity)
    if least > most:
        raise InputError(f"--min-capacity: {min_capacity} is above --max-capacity, {max_capacity}")
    if trees > hosts or trees * (hosts - 1) > MAX_FLOWS:
        raise InputError(
            f"--trees: each needs a host as its source, and all together {MAX_FLOWS:,} flows at most"
        )
    if domains * routers > MAX_ROUTERS:
        raise InputError(f"--routers: {domains * routers:,} in all are above the limit of {MAX_ROUTERS:,}")
    try:
        scenario = random_scenario(
            hosts,
            seed,
            trees=trees,
            domains=domains,
            routers_per_domain=routers,
            max_children=max_children,
            capacity_range=(least, most),
            min_rate=_rate("--min-rate", min_rate) or 0.0,
            max_rate=_rate("--max-rate", max_rate),
        )
    except ValidationError as error:
        raise InputError(f"these options make no valid scenario: {next(problems_in(error))}") from None
    _print(scenario)


def _rate(flag: str, text: str | None) -> float | None:
    return None if text is None else _capacity(flag, text)


def _capacity(flag: str, text: str) -> float:
    try:
        rate = float(TypeAdapter(Capacity).validate_python(text))
    except ValidationError as error:
        raise InputError(f"{flag}: {next(problems_in(error))}") from None
    if cause := plausibility.rate_doubt(text, rate):
        plausibility.log.warning("%s: %s", flag, cause)
    return rate


def _print(scenario: Scenario) -> None:
    # A scenario file is UTF-8, whatever the terminal is.
    sys.stdout.buffer.write(dump_scenario(scenario).encode())
    sys.stdout.flush()
