"""The commands for one host: run, check and keygen."""

import logging
import os
import stat
import sys
from pathlib import Path
from typing import Annotated

import typer

from overlayd.model.config import HostConfig
from overlayd.model.errors import InputError
from overlayd.model.files import load_any, load_config
from overlayd.model.keys import KEY_BYTES, format_key


def run(
    config_file: Annotated[Path, typer.Argument(metavar="CONFIG", help="A host config, in YAML or JSON.")],
    exit_with_stdin: Annotated[
        bool, typer.Option("--exit-with-stdin", help="Stop when the pipe on standard input closes.")
    ] = False,
) -> None:
    """Run one host, until SIGTERM or Ctrl-C."""
    config = load_config(config_file)
    if exit_with_stdin and not stat.S_ISFIFO(os.fstat(sys.stdin.fileno()).st_mode):
        raise InputError("--exit-with-stdin: standard input is not a pipe")

    import uvloop

    from overlayd.daemon.service import serve, settings_from

    settings = settings_from(config)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        uvloop.run(serve(config, settings, sys.stdin.fileno() if exit_with_stdin else None))
    except InputError as error:
        raise InputError(f"{config_file}: {error}") from None


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario or a host config.")],
) -> None:
    """Validate a scenario, or a host config and the files that it names."""
    content = load_any(file)
    if isinstance(content, HostConfig):
        from overlayd.daemon.service import check_files

        check_files(content)
        role = f"joins {', '.join(map(str, content.join))}" if content.join else "is the coordinator"
        print(f"{file}: valid config; {content.name} listens on {content.listen} and {role}")
    else:
        print(
            f"{file}: valid scenario; hosts {len(content.host_names)}, links {len(content.capacities)}, "
            f"flows {len(content.flows)}, events {len(content.events)}"
        )


def keygen() -> None:
    """Print a new key, in the form that key_file holds."""
    print(format_key(os.urandom(KEY_BYTES)))
