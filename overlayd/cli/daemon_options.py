"""The options that say which daemon a command calls."""

import os
from collections.abc import Callable
from functools import partial, wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from overlayd.config.address import Endpoint
from overlayd.config.errors import InputError, quote
from overlayd.config.host.schema import DEFAULT_HTTP_PORT, HostConfig, http_endpoint
from overlayd.config.keys.token import read_token
from overlayd.config.loader import load_config
from overlayd.runtime.api_client import ApiClient

_HTTP = "OVERLAYD_HTTP"
_option = partial(typer.Option, rich_help_panel="Which daemon")

ConfigOption = Annotated[Path | None, _option("--config", metavar="FILE", help="Its host config.")]
HttpOption = Annotated[
    str | None, _option(metavar="ADDRESS", help="Its HTTP address.", show_default="127.0.0.1:7401")
]
TokenOption = Annotated[Path | None, _option(metavar="FILE", help="Its token, needed beyond loopback.")]
Connect = Callable[[], ApiClient]


def calls_daemon(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options of `client_for`, in place of its first parameter, a `Connect`."""

    @wraps(command)
    def run(config: Path | None, http: str | None, token_file: Path | None, **others: Any) -> None:
        command(partial(client_for, config, http, token_file), **others)

    own, shared = (list(signature(function).parameters.values()) for function in (command, client_for))
    vars(run)["__signature__"] = Signature([*own[1:], *shared])
    return run


def client_for(
    config: ConfigOption = None, http: HttpOption = None, token_file: TokenOption = None
) -> ApiClient:
    """`http` and `token_file` override what the config says."""
    host = load_config(config) if config else _from_environment()
    if http is not None:
        address = _address(http)
    elif host is None:
        address = Endpoint("127.0.0.1", DEFAULT_HTTP_PORT)
    elif host.http is None or not host.http.port:
        origin = _HTTP if _HTTP in os.environ else f"{config}: http"
        raise InputError(f"{origin}: the daemon has no fixed address to be called at")
    else:
        address = host.http
    if address.is_wildcard:
        address = address._replace(host="::1" if ":" in address.host else "127.0.0.1")
    if token_file is None and host is not None and not address.is_loopback:
        token_file = host.token_file
    return ApiClient(address, read_token(token_file) if token_file else None)


def _from_environment() -> HostConfig | None:
    """Finds a daemon that runs from variables alone, as in its container."""
    given = {name: os.environ[name] for name in (_HTTP, "OVERLAYD_TOKEN_FILE") if name in os.environ}
    stand_ins = {"OVERLAYD_NAME": "client", "OVERLAYD_LISTEN": "127.0.0.1:0"}
    return load_config(None, stand_ins | given) if given else None


def _address(text: str) -> Endpoint:
    try:
        if (address := http_endpoint(text)) is None:
            raise ValueError(f"{quote(text)} is not a daemon's address")
    except ValueError as error:
        raise InputError(f"--http: {error}") from None
    return address
