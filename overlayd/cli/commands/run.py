"""The commands for one host: run, check and keygen."""

import logging
import os
import stat
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from overlayd.cli.options import check_fixed_rates
from overlayd.config.errors import InputError
from overlayd.config.host.environment import ignored_variables, variable_for
from overlayd.config.host.schema import HostConfig
from overlayd.config.keys.key_file import describe_keys, read_keys
from overlayd.config.keys.rotation import add_key, ensure_key_file, new_key_line, promote_key, retire_keys
from overlayd.config.loader import load_any, load_config

log = logging.getLogger(__name__)

_ENVIRONMENT = "the environment"
_SPREAD = "Copy the file to every host and reload each."


def run(
    config_file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[CONFIG]", help="A host config. OVERLAYD_* variables override or replace it."
        ),
    ] = None,
    exit_with_stdin: Annotated[
        bool, typer.Option("--exit-with-stdin", help="Stop when the pipe on standard input closes.")
    ] = False,
) -> None:
    """Run one host, until SIGTERM or Ctrl-C. SIGHUP reloads its config."""
    load = partial(load_config, config_file)
    if exit_with_stdin and not stat.S_ISFIFO(os.fstat(sys.stdin.fileno()).st_mode):
        raise InputError("--exit-with-stdin: standard input is not a pipe")

    import uvloop

    from overlayd.daemon.lifecycle import serve
    from overlayd.daemon.loaded_config import read_files
    from overlayd.daemon.logs import Log
    from overlayd.kinds import TRAFFIC_KINDS

    with Log().installed() as output:
        # In here, so that warnings about the files come out in the log's format.
        loaded = read_files(load(), TRAFFIC_KINDS)
        output.configure(loaded.config)
        for warning in ignored_variables(os.environ):
            log.warning("%s", warning)
        try:
            uvloop.run(serve(loaded, load, output, sys.stdin.fileno() if exit_with_stdin else None))
        except InputError as error:
            message = f"{_origin(error, config_file)}: {error}"
            if not output.is_json:
                raise InputError(message) from None
            log.error("%s", message)
            raise typer.Exit(2) from None
        except Exception:
            log.critical("stopping after an internal error", exc_info=True)
            raise typer.Exit(1) from None


def check(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A scenario or a host config; by default only OVERLAYD_*."),
    ] = None,
) -> None:
    """Validate a scenario, or a host config and the files and folders that it names."""
    content = load_config(None) if file is None else load_any(file)
    if isinstance(content, HostConfig):
        from overlayd.daemon.loaded_config import check_files
        from overlayd.kinds import TRAFFIC_KINDS

        for warning in ignored_variables(os.environ):
            print(f"warning: {warning}", file=sys.stderr)
        check_files(content, TRAFFIC_KINDS)
        role = f"joins {', '.join(map(str, content.join))}" if content.join else "is the coordinator"
        print(f"{file or _ENVIRONMENT}: valid config; {content.name} listens on {content.listen} and {role}")
    else:
        assert file is not None
        # The small image has no solver.
        with suppress(ModuleNotFoundError):
            check_fixed_rates(content, file)
        counts = {"topics": len(content.topics), "meshes": len(content.meshes)}
        others = "".join(f"{kind} {count}, " for kind, count in counts.items() if count)
        print(
            f"{file}: valid scenario; hosts {len(content.host_names)}, links {len(content.capacities)}, "
            f"flows {len(content.flows)}, {others}events {len(content.events)}"
        )


def keygen(
    to: Annotated[
        Path | None,
        typer.Option("--to", metavar="FILE", help="Create a private key file, unless a valid one exists."),
    ] = None,
    add: Annotated[
        Path | None, typer.Option("--add", metavar="FILE", help="Rotation, stage 1: accept a new key too.")
    ] = None,
    promote: Annotated[
        Path | None, typer.Option("--promote", metavar="FILE", help="Stage 2: seal with the last key.")
    ] = None,
    retire: Annotated[
        Path | None, typer.Option("--retire", metavar="FILE", help="Stage 3: keep only the key that seals.")
    ] = None,
) -> None:
    """Print a new key in the form that key_file holds, or create or rotate a key file."""
    files = [path for path in (to, add, promote, retire) if path is not None]
    if not files:
        print(new_key_line())
        return
    if len(files) > 1:
        raise InputError("give one of --to, --add, --promote and --retire; all hosts reload between stages")
    if to is not None:
        verb = "created" if ensure_key_file(to) else "kept"
        print(f"{to}: {verb}; {describe_keys(read_keys(to))}")
        return
    path = files[0]
    (add_key if add else promote_key if promote else retire_keys)(path)
    then = "" if retire else f" When all have it, run this with {'--promote' if add else '--retire'}."
    print(f"{path}: {describe_keys(read_keys(path))}\n{_SPREAD}{then}")


def _origin(error: InputError, config_file: Path | None) -> object:
    """Where the key that an error starts with was set."""
    variable = variable_for((str(error).partition(":")[0],))
    return variable if variable in os.environ else config_file or _ENVIRONMENT
