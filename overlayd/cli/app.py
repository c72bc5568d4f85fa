"""The list of commands, and how their errors end."""

import os
import sys
from typing import Annotated

import typer

from overlayd import __version__
from overlayd.cli.commands import (
    demo,
    init,
    run,
    send,
    simulate,
    solve,
    streams,
    testbed,
    topics,
    topologies,
    watching,
)
from overlayd.cli.help import Command
from overlayd.cli.terminal import escaping_output, printing_doubts
from overlayd.config.errors import InputError

BAD_INPUT = 2

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    demo.demo,
    init.init,
    run.run,
    run.check,
    run.keygen,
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
    topologies.import_,
):
    app.command(command.__name__.rstrip("_"), cls=Command, short_help=command.__doc__)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"overlayd {__version__}")
        raise typer.Exit


@app.callback()
def _overlayd(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Share an overlay network optimally, by exchanging prices between its hosts."""
    if context.invoked_subcommand != "run":
        context.with_resource(printing_doubts())


@escaping_output()
def run_app() -> None:
    try:
        app(prog_name="overlayd")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
