"""The command that sets up a host: a commented config and a private key file."""

import json
import os
import re
import shlex
import socket
import sys
from pathlib import Path
from typing import Annotated

import typer

from overlayd.cli.options import validated_flags
from overlayd.config.atomic_write import create_file
from overlayd.config.errors import InputError
from overlayd.config.host.schema import DEFAULT_HTTP_PORT, DEFAULT_PORT, HostConfig
from overlayd.config.keys.key_file import KEY_BYTES, MAX_FILE_BYTES, format_key, keys_by_line, read_keys

CONFIG_FILE = "overlayd.yaml"
KEY_FILE = "overlay.key"

_HEAD = """\
# One host of an overlay. `overlayd check` validates this file, and SIGHUP reloads it.
# Paths start at this file's folder. A variable such as OVERLAYD_UPLINK overrides its key.

# Each host of an overlay needs a name of its own.
name: {name}

# Where other hosts are heard, on both UDP and TCP.
listen: {listen}
# What they should dial instead, if this host is behind NAT or a port mapping.
#advertise: host.example.net:7400

# Metrics, health and the API. Anyone who can reach this address can read them.
http: {http}

# The same on every host. Whoever has the key can act as any host.
key_file: {key_file}
"""
_COORDINATOR = """
# With no `join`, this host is the coordinator. It remembers members and trees here.
state_dir: state
# Shared links and fixed flows, if there are any.
#scenario: scenario.yaml
"""
_JOINER = """
# The coordinator.
join: [{join}]
"""
_TAIL = """
# The most that this host's flows may send, and receive.
#uplink: 50Mbps
#downlink: 200Mbps

# Streams that enter the overlay here: one input for each layer, the most important first.
#publish:
#  live: {inputs: ["udp://127.0.0.1:5000"]}

# Streams that leave it here. Subscribers share a link in proportion to their weights.
#subscribe:
#  live: {to: "udp://127.0.0.1:6000", weight: 1}

# Where files that others `overlayd send` arrive. Without it, this host takes none.
# Any folder that the daemon may write to will do. Under the systemd unit, this one does.
#receive_dir: /var/lib/overlayd/received

# Topics that this host is the source of, with rates in messages per second.
#topics:
#  prices: {max_rate: 1000}
# The cost units per second that consumers here may use; by default a delivery costs 1.
#cpu: 100000

# `plain` or `json`; `debug`, `info`, `warning` or `error`.
#log_format: plain
#log_level: info
"""


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write the two files.")] = Path(),
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The host's name; by default the machine's.")
    ] = None,
    join: Annotated[
        list[str] | None,
        typer.Option("--join", metavar="ADDRESS", help="The coordinator. Without it, this host is the one."),
    ] = None,
    key_file: Annotated[
        str | None,
        typer.Option("--key-file", metavar="FILE", help="The key file to copy, or - for standard input."),
    ] = None,
    listen: Annotated[
        str, typer.Option("--listen", metavar="ADDRESS", help="Where other hosts are heard.")
    ] = f"0.0.0.0:{DEFAULT_PORT}",
    http: Annotated[
        str, typer.Option("--http", metavar="ADDRESS", help="Where metrics and the API are served, or off.")
    ] = f"127.0.0.1:{DEFAULT_HTTP_PORT}",
) -> None:
    """Write a commented config and a private key file, for a coordinator or a host that joins one."""
    name = socket.gethostname() if name is None else name
    config = validated_flags(HostConfig, name=name, join=join, listen=listen, http=http, key_file=KEY_FILE)
    if not config.join and not config.listen.port:
        raise InputError("--listen: a coordinator needs a port other than 0, for other hosts to join it at")
    config_path, key_path = folder / CONFIG_FILE, folder / KEY_FILE
    if os.path.lexists(config_path):
        raise _taken(config_path)
    given = None if key_file is None else _read_given(key_file)
    if config.join and given is None and not os.path.lexists(key_path):
        raise InputError(
            f"--join: this host needs the coordinator's key, and a new one would be refused.\n"
            f"Copy the coordinator's key file ({KEY_FILE}, beside its config) to {key_path} and run this "
            "again,\nor name a copy with `--key-file FILE`, or pipe it in with `--key-file -`."
        )
    lines = "".join(f"{format_key(key)}\n" for key in given or [os.urandom(KEY_BYTES)])
    is_new = not os.path.lexists(key_path) and create_file(key_path, lines)
    kept = read_keys(key_path)
    if given not in (None, kept):
        raise InputError(f"{key_path}: holds another key, and is never overwritten; move it away first")
    if not create_file(config_path, _config_text(config), 0o644):
        raise _taken(config_path)
    print(f"Wrote {config_path} and {'' if is_new else 'kept '}{key_path}.")
    if key_path.stat().st_mode & 0o007:
        print(f"Anyone on this machine can read the key; run `chmod 600 {shlex.quote(str(key_path))}`.")
    print(_next_steps(config, config_path, key_path))


def _read_given(key_file: str) -> tuple[bytes, ...]:
    if key_file != "-":
        return read_keys(key_file)
    if sys.stdin is None:
        raise InputError("--key-file: standard input is closed")
    if sys.stdin.isatty():
        print("Paste the key file's lines, then press Ctrl-D.", file=sys.stderr)
    # A key is ASCII, so whatever an encoding adds to it can go.
    text = sys.stdin.buffer.read(MAX_FILE_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    return tuple(keys_by_line("\n".join(text.splitlines()), "standard input").values())


def _taken(path: Path) -> InputError:
    return InputError(f"{path}: exists already, and is never overwritten; edit it, or name another folder")


def _config_text(config: HostConfig) -> str:
    head = _HEAD.format(
        name=_quoted(config.name),
        listen=_quoted(config.listen),
        http=_quoted(config.http or "off"),
        key_file=KEY_FILE,
    )
    role = _JOINER.format(join=", ".join(map(_quoted, config.join))) if config.join else _COORDINATOR
    return head + role + _TAIL


def _quoted(value: object) -> str:
    """In quotes, so that no reader takes `no` or `010` for anything but text."""
    text = json.dumps(str(value), ensure_ascii=False)
    # YAML allows these only as escapes.
    return re.sub("[\ufeff\ufffe\uffff]", lambda found: f"\\u{ord(found[0]):04x}", text)


def _next_steps(config: HostConfig, config_path: Path, key_path: Path) -> str:
    steps = f"\nStart this host:\n  overlayd run {shlex.quote(str(config_path))}"
    if config.join:
        return steps
    address = (
        config.listen._replace(host=socket.gethostname()) if config.listen.is_wildcard else config.listen
    )
    return (
        f"{steps}\n\nTo add a host, let it reach port {address.port} here (UDP and TCP), "
        f"copy {key_path} to it privately, and run there:\n"
        f"  overlayd init --join {shlex.quote(str(address))} --key-file {KEY_FILE}"
    )
