"""The demo command."""

import sys
from typing import Annotated

import typer

from overlayd.cli import options
from overlayd.cli.options import seconds


def demo(
    duration: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How long to run.", show_default="30s on a terminal, else 5s"),
    ] = None,
    algorithm: options.AlgorithmOption = "adaptive",
    owner: options.OwnerOption = "sender",
    transport: options.TransportOption = "udp",
) -> None:
    """Start six real daemons and watch them carry data at the best rates for a small multicast tree."""
    from overlayd.cli.views.demo import show_demo

    usual = "30s" if sys.stdout.isatty() or algorithm == "classic" else "5s"
    length = seconds("--duration", duration or usual)
    if not show_demo(options.control_settings(algorithm=algorithm, owner=owner), transport, length):
        sys.exit("The rates had not settled when the demo ended.")
