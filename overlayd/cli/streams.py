"""The commands that publish, subscribe to and list the streams of a running daemon."""

import os
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from overlayd.cli import options
from overlayd.model.errors import InputError, quote
from overlayd.model.section import Section
from overlayd.model.streams import Publication, Subscription
from overlayd.model.wording import problems_in

# How long `subscribe` waits to be able to say that the stream is active.
ATTACH_TIME = 1.0
POLL_INTERVAL = 0.05


class Format(StrEnum):
    DATAGRAM = "datagram"
    MPEGTS = "mpegts"


_DAEMON = "Which daemon"

Name = Annotated[str, typer.Argument(metavar="NAME", help="The stream's name.")]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="Its host config.", rich_help_panel=_DAEMON)
]
HttpOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Its HTTP address.", show_default="127.0.0.1:7401", rich_help_panel=_DAEMON
    ),
]
TokenOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Its token, needed beyond loopback.", rich_help_panel=_DAEMON),
]
MaxRateOption = Annotated[str | None, typer.Option(metavar="RATE", help="The most to use on the wire.")]


def publish(
    name: Name,
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[udp://HOST:PORT... | -]",
            help="An address for each layer, the most important first, or - for standard input.",
        ),
    ] = None,
    stream_format: Annotated[
        Format | None, typer.Option("--format", help="How the stream is thinned.", show_default="datagram")
    ] = None,
    latency: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="How long data may wait at a hop.", show_default="300ms; mpegts 2s"
        ),
    ] = None,
    max_rate: MaxRateOption = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Do not read standard input until there is a subscriber.")
    ] = False,
    config: ConfigOption = None,
    http: HttpOption = None,
    token_file: TokenOption = None,
) -> None:
    """Publish a stream through a running daemon, from UDP ports or standard input."""
    from overlayd.cli.client import Client, route
    from overlayd.cli.pipes import upload

    addresses = _addresses(inputs, 0)
    settings = _settings(
        Publication, inputs=addresses, format=stream_format, latency=latency, max_rate=max_rate
    )
    client = Client(config, http, token_file)
    if not addresses:
        upload(client, name, settings, wait)
    elif wait:
        raise InputError("--wait: only standard input can be made to wait")
    else:
        _report(name, client.call("PUT", route("publish", name), settings), "published")


def subscribe(
    name: Name,
    outputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[udp://HOST:PORT... | -]",
            help="One address for all layers, one for each, or - for standard output.",
        ),
    ] = None,
    weight: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Its claim on shared links.", show_default="1")
    ] = None,
    min_rate: Annotated[str | None, typer.Option(metavar="RATE", help="The least that is of use.")] = None,
    max_rate: MaxRateOption = None,
    max_delay: Annotated[
        str | None, typer.Option(metavar="TIME", help="The longest mean delay from the publisher.")
    ] = None,
    max_degradation: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="The most that the links on the way may add up to.")
    ] = None,
    config: ConfigOption = None,
    http: HttpOption = None,
    token_file: TokenOption = None,
) -> None:
    """Subscribe to a stream through a running daemon, to UDP addresses or standard output."""
    from overlayd.cli.client import Client, route
    from overlayd.cli.pipes import download

    addresses = _addresses(outputs, 1)
    bounds = {"max_delay": max_delay, "max_degradation": max_degradation}
    settings = _settings(
        Subscription, to=addresses, weight=weight, min_rate=min_rate, max_rate=max_rate, **bounds
    )
    client = Client(config, http, token_file)
    if not addresses:
        download(client, name, settings)
        return
    state, give_up_at = client.call("PUT", route("subscribe", name), settings), time.monotonic() + ATTACH_TIME
    while state.get("status") == "waiting" and time.monotonic() < give_up_at:
        time.sleep(POLL_INTERVAL)
        state = client.call("GET", route("streams", name))
    _report(name, state, "subscribed to")


def unpublish(
    name: Name, config: ConfigOption = None, http: HttpOption = None, token_file: TokenOption = None
) -> None:
    """Stop publishing a stream."""
    from overlayd.cli.client import Client, route

    Client(config, http, token_file).call("DELETE", route("publish", name))


def unsubscribe(
    name: Name, config: ConfigOption = None, http: HttpOption = None, token_file: TokenOption = None
) -> None:
    """End a subscription."""
    from overlayd.cli.client import Client, route

    Client(config, http, token_file).call("DELETE", route("subscribe", name))


def streams(
    as_json: options.AsJson = False,
    config: ConfigOption = None,
    http: HttpOption = None,
    token_file: TokenOption = None,
) -> None:
    """List a running daemon's streams, with their rates or why they wait."""
    from overlayd.cli import report
    from overlayd.cli.client import Client

    client = Client(config, http, token_file)
    listing = client.call("GET", "/v1/streams")
    if not {"host", "streams"} <= listing.keys():
        raise client.stranger()
    if as_json:
        report.print_json(listing)
    elif listing["streams"]:
        report.console().print(report.stream_table(listing["streams"]))
    else:
        print(f"{listing['host']} has no streams")


def _addresses(given: list[str] | None, descriptor: int) -> list[str] | None:
    """None stands for standard input or output, which is the default unless it is a terminal."""
    if not given and os.isatty(descriptor):
        raise InputError("give an address such as udp://127.0.0.1:5000, or use a pipe")
    if given and "-" in given and len(given) > 1:
        raise InputError("give either - or UDP addresses, not both")
    return given if given and given != ["-"] else None


def _settings(model: type[Section], **flags: object) -> dict[str, Any]:
    """The flags that were given. They are checked here too, so that a message can name the flag."""
    given = {key: value for key, value in flags.items() if value is not None}
    try:
        model.model_validate(given)
    except ValidationError as error:
        lines = (
            cause if not path or path[0] in ("inputs", "to") else f"--{path[0]}: ".replace("_", "-") + cause
            for path, cause in problems_in(error)
        )
        raise InputError("\n".join(lines)) from None
    return given


def _report(name: str, state: dict[str, Any], done: str) -> None:
    if state.get("status") == "refused":
        raise InputError(f"{quote(name)} is refused: {state['reason']}")
    if state.get("reason"):
        print(f"{quote(name)} is waiting: {state['reason']}", file=sys.stderr)
    else:
        print(f"{done} {quote(name)}", file=sys.stderr)
