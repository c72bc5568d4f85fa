"""The list of commands, and how their errors end."""

import os
import sys
from typing import Annotated

import typer

from overlayd import __version__
from overlayd.cli import (
    demo,
    hosting,
    init,
    send,
    simulate,
    solve,
    streams,
    testbed,
    topics,
    topologies,
    watching,
)
from overlayd.model.errors import InputError

BAD_INPUT = 2

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    init.init,
    hosting.run,
    hosting.check,
    hosting.keygen,
    streams.publish,
    streams.subscribe,
    streams.unpublish,
    streams.unsubscribe,
    streams.streams,
    send.send,
    topics.produce,
    topics.consume,
    topics.topics,
    watching.status,
    watching.explain,
    simulate.simulate,
    testbed.testbed,
    solve.solve,
    topologies.generate,
):
    app.command()(command)
app.command("import")(topologies.import_)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"overlayd {__version__}")
        raise typer.Exit


@app.callback()
def _overlayd(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Share an overlay network optimally, by exchanging prices between its hosts."""


def run_app() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="overlayd")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
