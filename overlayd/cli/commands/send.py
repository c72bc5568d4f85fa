"""The command that sends files."""

import asyncio
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from overlayd.cli import options
from overlayd.cli.daemon_options import Connect, calls_daemon
from overlayd.cli.options import settings_of
from overlayd.config.errors import InputError
from overlayd.config.host.mesh_streams import SendRequest

MAX_SHOWN_SKIPS = 10


@calls_daemon
def send(
    connect: Connect,
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Files and folders.", readable=False)
    ],
    mesh: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A scenario's mesh, instead of one to all hosts that opted in."),
    ] = None,
    weight: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Its claim on shared links.", show_default="1")
    ] = None,
    receivers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Wait until at least this many hosts take part.")
    ] = None,
    patience: Annotated[
        str, typer.Option(metavar="TIME", help="How long a lost receiver or daemon may take to come back.")
    ] = "30s",
    timeout: Annotated[str | None, typer.Option(metavar="TIME", help="Give up after this long.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Send files and folders to every host that has a receive_dir. Exits with 0 once all have them."""
    from overlayd.cli import report
    from overlayd.cli.calls.archive_reader import ArchiveReader, Changed
    from overlayd.cli.calls.send_outcome import Outcome
    from overlayd.cli.calls.send_session import SendSession
    from overlayd.cli.views import send as send_view

    wait = options.seconds("--patience", patience)
    limit = None if timeout is None else options.seconds("--timeout", timeout)
    if mesh is not None and weight is not None:
        raise InputError("--weight: a scenario's mesh has the utility that the scenario gives it")
    query = settings_of(SendRequest, digest="0" * 64, size="1", mesh=mesh, weight=weight)
    client, archive = connect(), ArchiveReader(paths)
    # Before the files are hashed, which may take long.
    client.call("GET", "/v1/streams")
    for why in archive.skipped[:MAX_SHOWN_SKIPS]:
        print(f"warning: {why}, and is not sent", file=sys.stderr)
    if len(archive.skipped) > MAX_SHOWN_SKIPS:
        print(f"warning: {len(archive.skipped) - MAX_SHOWN_SKIPS:,} more are not sent", file=sys.stderr)
    outcome = Outcome(receivers, wait, time.monotonic())
    try:
        with report.progress("Hashing", archive.size) as advance:
            query |= {"digest": archive.digest(advance).hex(), "size": str(archive.size)}
    except Changed as error:
        outcome.fail(str(error))
    outcome.began_at = time.monotonic()
    with send_view.showing(outcome, archive.size) as show:
        asyncio.run(SendSession(client, archive, query, outcome, show).run(wait, limit))
    if as_json:
        report.print_json(
            {
                "complete": outcome.error is None,
                "error": outcome.error,
                "mesh": outcome.mesh,
                "files": archive.files,
                "bytes": archive.size,
                "seconds": round((outcome.ended_at or time.monotonic()) - outcome.began_at, 3),
                "receivers": outcome.receivers,
                "skipped": archive.skipped,
            }
        )
    elif outcome.receivers:
        report.console().print(send_view.picture(outcome, archive.size, has_bars=False))
    if outcome.error is not None:
        print(outcome.error, file=sys.stderr)
        raise typer.Exit(1)
