"""The commands that publish to, consume and list the topics of a running daemon."""

from pathlib import Path
from typing import Annotated

import typer

from overlayd.cli import options
from overlayd.cli.daemon_options import ConfigOption, Connect, HttpOption, calls_daemon, client_for

Topic = Annotated[str, typer.Argument(metavar="TOPIC", help="The topic's name.")]


@calls_daemon
def produce(
    connect: Connect,
    topic: Topic,
    messages: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MESSAGE]...", help="JSON objects; by default the lines of standard input."),
    ] = None,
    wait: Annotated[
        str, typer.Option(metavar="TIME", help="Give up after this long with no message accepted.")
    ] = "30s",
) -> None:
    """Publish messages to a topic, at the daemon that is its source."""
    from overlayd.cli.calls.producing import produce_all

    produce_all(connect(), topic, messages, options.seconds("--wait", wait))


def consume(
    topic: Topic,
    class_name: Annotated[
        str | None, typer.Argument(metavar="[CLASS]", help="Needed if the topic has several.")
    ] = None,
    wanted: Annotated[
        str | None, typer.Option("--filter", metavar="FILTER", help="Such as 'price > 80'.")
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Resume where the last consumer of this name stopped."),
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End after this many messages.")
    ] = None,
    config: ConfigOption = None,
    http: HttpOption = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The class's token, or else the daemon's.")
    ] = None,
) -> None:
    """Print a topic's messages, one on each line."""
    import asyncio

    from overlayd.cli.calls.consuming import print_messages

    asyncio.run(print_messages(client_for(config, http, token_file), topic, class_name, wanted, name, count))


@calls_daemon
def topics(connect: Connect, as_json: options.AsJson = False) -> None:
    """List the overlay's topics, with a running daemon's consumers of each class."""
    from rich.table import Table
    from rich.text import Text

    from overlayd.cli import report

    document = connect().get("/v1/topics", "topics")
    if as_json:
        report.print_json(document)
        return
    if not document["topics"]:
        print("There are no topics; a host offers them under `topics` in its config.")
        return
    headings = "Topic", "Source", "Messages/s", "Class", "Access", "Delivery", "Admitted", "Waiting"
    table = Table(*headings, box=None, pad_edge=False)
    for name, topic in document["topics"].items():
        for class_name, figures in topic["classes"].items() or [("-", {})]:
            cells = [figures.get(heading.lower(), "-") for heading in headings[4:]]
            row = name, topic["source"], f"{topic['rate']:.6g}", class_name, *cells
            table.add_row(*(Text(str(cell)) for cell in row))
    report.console().print(table)
