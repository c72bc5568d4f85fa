"""The commands that publish, subscribe to and list the streams of a running daemon."""

import os
import sys
import time
from typing import Annotated, Any

import typer

from overlayd.cli import options
from overlayd.cli.daemon_options import Connect, calls_daemon
from overlayd.cli.options import settings_of
from overlayd.config.errors import InputError, quote
from overlayd.config.host.mesh_streams import MeshStream
from overlayd.config.host.streams import Publication, StreamFormat, Subscription
from overlayd.runtime.api_client import ApiClient, route

# How long `subscribe` waits to be able to say that the stream is active.
ATTACH_TIME = 1.0
POLL_INTERVAL = 0.05


Name = Annotated[str, typer.Argument(metavar="NAME", help="The stream's name.")]
MeshOption = Annotated[bool, typer.Option("--mesh", help="NAME is a mesh of fixed rate, not a tree.")]
MaxRateOption = Annotated[str | None, typer.Option(metavar="RATE", help="The most to use on the wire.")]


@calls_daemon
def publish(
    connect: Connect,
    name: Name,
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[udp://HOST:PORT... | -]",
            help="An address for each layer, the most important first, or - for standard input.",
        ),
    ] = None,
    stream_format: Annotated[
        StreamFormat | None,
        typer.Option("--format", help="How the stream is thinned.", show_default="datagram"),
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
    mesh: MeshOption = False,
    rate: Annotated[
        str | None,
        typer.Option("--rate", metavar="RATE", help="With --mesh: offer a mesh of this rate on the wire."),
    ] = None,
) -> None:
    """Publish a stream through a running daemon, from UDP ports or standard input."""
    from overlayd.cli.calls.pipes import upload

    if mesh:
        _refuse_on_mesh(format=stream_format, max_rate=max_rate, wait=wait or None)
        settings = settings_of(MeshStream, input=_one_address(inputs), rate=rate, latency=latency)
        _put_on_mesh(connect(), name, settings, "published")
        return
    if rate is not None:
        raise InputError("--rate: only a mesh has a fixed rate; add --mesh, or give --max-rate")
    addresses = _addresses(inputs, 0)
    settings = settings_of(
        Publication, inputs=addresses, format=stream_format, latency=latency, max_rate=max_rate
    )
    client = connect()
    if not addresses:
        upload(client, name, settings, wait)
    elif wait:
        raise InputError("--wait: only standard input can be made to wait")
    else:
        _report(name, client.call("PUT", route("publish", name), settings), "published")


@calls_daemon
def subscribe(
    connect: Connect,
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
    mesh: MeshOption = False,
) -> None:
    """Subscribe to a stream through a running daemon, to UDP addresses or standard output."""
    from overlayd.cli.calls.pipes import download

    bounds = {"max_delay": max_delay, "max_degradation": max_degradation}
    if mesh:
        _refuse_on_mesh(weight=weight, min_rate=min_rate, max_rate=max_rate, **bounds)
        settings = settings_of(MeshStream, to=_one_address(outputs))
        _put_on_mesh(connect(), name, settings, "subscribed to")
        return
    addresses = _addresses(outputs, 1)
    settings = settings_of(
        Subscription, to=addresses, weight=weight, min_rate=min_rate, max_rate=max_rate, **bounds
    )
    client = connect()
    if not addresses:
        download(client, name, settings)
        return
    state = client.call("PUT", route("subscribe", name), settings)
    _report(name, _attached(client, route("streams", name), state), "subscribed to")


@calls_daemon
def unpublish(connect: Connect, name: Name, mesh: MeshOption = False) -> None:
    """Stop publishing a stream."""

    connect().call("DELETE", route("mesh-streams" if mesh else "publish", name))


@calls_daemon
def unsubscribe(connect: Connect, name: Name, mesh: MeshOption = False) -> None:
    """End a subscription."""

    connect().call("DELETE", route("mesh-streams" if mesh else "subscribe", name))


@calls_daemon
def streams(
    connect: Connect,
    mesh: Annotated[bool, typer.Option("--mesh", help="Those on meshes, instead of those on trees.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """List a running daemon's streams, with their rates or why they wait."""
    from overlayd.cli import report

    path, key = ("/v1/mesh-streams", "mesh_streams") if mesh else ("/v1/streams", "streams")
    listing = connect().get(path, "host", key)
    if as_json:
        report.print_json(listing)
    elif listing[key]:
        report.console().print((report.mesh_stream_table if mesh else report.stream_table)(listing[key]))
    else:
        print(f"{listing['host']} has no streams")


def _refuse_on_mesh(**flags: object) -> None:
    for flag, value in flags.items():
        if value is not None:
            raise InputError(
                f"--{flag.replace('_', '-')}: only a stream on a tree takes this, not one on a mesh"
            )


def _one_address(given: list[str] | None) -> str:
    if not given or len(given) > 1 or given == ["-"]:
        raise InputError("--mesh: give one address, such as udp://127.0.0.1:5000")
    return given[0]


def _put_on_mesh(client: ApiClient, name: str, settings: dict[str, Any], done: str) -> None:

    path = route("mesh-streams", name)
    state = _attached(client, path, client.call("PUT", path, settings))
    if state.get("status") == "refused":
        client.call("DELETE", path)
    _report(name, state, done)


def _attached(client: ApiClient, path: str, state: dict[str, Any]) -> dict[str, Any]:
    give_up_at = time.monotonic() + ATTACH_TIME
    while state.get("status") == "waiting" and time.monotonic() < give_up_at:
        time.sleep(POLL_INTERVAL)
        state = client.call("GET", path)
    return state


def _addresses(given: list[str] | None, descriptor: int) -> list[str] | None:
    """None stands for standard input or output, which is the default unless it is a terminal."""
    if not given and os.isatty(descriptor):
        raise InputError("give an address such as udp://127.0.0.1:5000, or use a pipe")
    if given and "-" in given and len(given) > 1:
        raise InputError("give either - or UDP addresses, not both")
    return given if given and given != ["-"] else None


def _report(name: str, state: dict[str, Any], done: str) -> None:
    if state.get("status") == "refused":
        raise InputError(f"{quote(name)} is refused: {state['reason']}")
    if state.get("reason"):
        print(f"{quote(name)} is waiting: {state['reason']}", file=sys.stderr)
    else:
        print(f"{done} {quote(name)}", file=sys.stderr)
