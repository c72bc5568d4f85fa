"""The commands that show a running overlay, and say what limits a flow."""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from overlayd.cli.daemon_options import Connect, calls_daemon
from overlayd.cli.options import AsJson
from overlayd.cli.terminal import printable
from overlayd.config.errors import InputError
from overlayd.runtime.api_client import ApiClient

if TYPE_CHECKING:
    from overlayd.cli.overview import Overview

REFRESH_INTERVAL = 1.0


@calls_daemon
def status(
    connect: Connect,
    watch: Annotated[bool, typer.Option("--watch", help="Refresh every second, until interrupted.")] = False,
    match: Annotated[
        str, typer.Option(metavar="TEXT", help="Show only what has this in a name, host or link.")
    ] = "",
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON; with --watch, a line each time.")
    ] = False,
) -> None:
    """Show a running overlay's trees, rates, limits and prices."""
    from overlayd.cli.overview import fetch

    if match and as_json:
        raise InputError("--match: JSON always holds the whole overlay")
    client = connect()
    if not watch:
        _print(fetch(client), match, as_json)
        return
    with suppress(KeyboardInterrupt):
        if sys.stdout.isatty() and not as_json:
            _watch_screen(client, match)
        else:
            _watch_lines(client, match, as_json)


@calls_daemon
def explain(
    connect: Connect,
    flow: Annotated[
        str,
        typer.Argument(metavar="NAME", help="A flow, topic or mesh, or a stream or receiver with one flow."),
    ],
    as_json: AsJson = False,
) -> None:
    """Say what limits a flow, topic or mesh, who shares that limit, and what easing it would be worth."""
    from overlayd.cli import report
    from overlayd.cli.explain.flows import explanation
    from overlayd.cli.explain.meshes import mesh_explanation, mesh_lines
    from overlayd.cli.explain.text import as_text, flow_lines
    from overlayd.cli.explain.topics import topic_explanation, topic_lines
    from overlayd.cli.overview import fetch, find_flow, normal_name

    overview = fetch(connect())
    is_flow, name = flow in overview["flows"], normal_name(flow)
    if not is_flow and name in overview.get("topics", {}):
        found, in_words = topic_explanation(overview, name), topic_lines
    elif not is_flow and name in overview.get("meshes", {}):
        found, in_words = mesh_explanation(overview, name), mesh_lines
    else:
        found, in_words = explanation(overview, find_flow(overview, flow)), flow_lines
    if as_json:
        report.print_json(found)
    else:
        print(as_text(found, in_words(found)))


def _print(overview: "Overview", match: str, as_json: bool) -> None:
    from overlayd.cli import report
    from overlayd.cli.views.status import status_view

    if as_json:
        report.print_json(overview)
    else:
        console = report.console()
        console.print(status_view(overview, match, plain=console.options.ascii_only))


def _polls(client: ApiClient) -> Iterator["Overview | str"]:
    """Overviews without end, or why there is none."""
    from overlayd.cli.overview import fetch

    while True:
        next_at = time.monotonic() + REFRESH_INTERVAL
        try:
            yield fetch(client)
        except InputError as error:
            yield printable(str(error))
        time.sleep(max(0.0, next_at - time.monotonic()))


def _watch_lines(client: ApiClient, match: str, as_json: bool) -> None:
    last = None
    for poll in _polls(client):
        if not isinstance(poll, str):
            _print(poll, match, as_json)
            print(end="" if as_json else "\n", flush=True)
        elif poll != last:
            print(poll, file=sys.stderr)
        last = poll


def _watch_screen(client: ApiClient, match: str) -> None:
    from rich.live import Live
    from rich.text import Text

    from overlayd.cli import report
    from overlayd.cli.views.status import status_view

    console = report.console()
    with Live(console=console, screen=True, auto_refresh=False) as live:
        for poll in _polls(client):
            if isinstance(poll, str):
                live.update(Text(f"{poll}\nStill trying; Ctrl-C ends this.", "red"), refresh=True)
            else:
                live.update(
                    status_view(poll, match, console.height, console.options.ascii_only), refresh=True
                )
