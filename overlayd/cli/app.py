"""The list of commands, their help, and how their errors end."""

import os
import re
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from overlayd import __version__
from overlayd.cli.commands import (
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
from overlayd.cli.terminal import escaping_output, printing_doubts
from overlayd.config.errors import InputError

_TYPES = {"<int range>": "N", "<int>": "N", "<float>": "NUMBER", "<path>": "PATH", "<str>": "TEXT"}
BAD_INPUT = 2


class Command(TyperCommand):
    """Typer's own help shows Python's types, such as `<bool>` beside a flag."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (param for param in self.params if param.param_type_name == "argument")
        return ["[OPTIONS]", *(str(argument.metavar) for argument in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            if param.param_type_name == "argument":
                sections["Arguments"].append((str(param.metavar), getattr(param, "help", "")))
            elif record := param.get_help_record(ctx):
                flag = re.sub(r"<(.*)>", lambda kind: _TYPES.get(kind[0], kind[1]), record[0])
                text = re.sub(r"default: \((.*)\)", r"default: \1", record[1])
                sections.setdefault(getattr(param, "rich_help_panel", None) or "Options", []).append(
                    (flag, text)
                )
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    testbed.demo,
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
