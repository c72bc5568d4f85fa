"""Calls a running daemon's HTTP API. Whatever goes wrong comes out as an `InputError`."""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse
from pathlib import Path
from typing import Any
from urllib.parse import quote as percent_encode
from urllib.parse import urlencode

from overlayd.config.address import Endpoint
from overlayd.config.errors import InputError, quote
from overlayd.config.host.schema import DEFAULT_HTTP_PORT, HostConfig, http_endpoint
from overlayd.config.keys.token import read_token
from overlayd.config.loader import load_config
from overlayd.config.names import parse_name

TIMEOUT = 15.0
# For a daemon that was started just before the command, as when lines are pasted together.
LISTEN_TIMEOUT = 5.0
CONNECT_GAP = 0.05
MAX_REPLY_BYTES = 64 << 20

_HTTP = "OVERLAYD_HTTP"


def route(kind: str, name: str) -> str:
    try:
        return f"/v1/{kind}/{percent_encode(parse_name(name), safe='')}"
    except ValueError as error:
        raise InputError(str(error)) from None


class Client:
    def __init__(self, config_file: Path | None, http: str | None, token_file: Path | None) -> None:
        """`http` and `token_file` override what the config says."""
        config = load_config(config_file) if config_file else _from_environment()
        if http is not None:
            address = _address(http)
        elif config is None:
            address = Endpoint("127.0.0.1", DEFAULT_HTTP_PORT)
        elif config.http is None or not config.http.port:
            origin = _HTTP if _HTTP in os.environ else f"{config_file}: http"
            raise InputError(f"{origin}: the daemon has no fixed address to be called at")
        else:
            address = config.http
        if address.is_wildcard:
            address = address._replace(host="::1" if ":" in address.host else "127.0.0.1")
        if token_file is None and config is not None and not address.is_loopback:
            token_file = config.token_file
        self.address = address
        self.token = read_token(token_file) if token_file else None
        self._headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        self._is_first_call = True

    def call(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        query: Mapping[str, str] | None = None,
    ) -> dict[str, Any]:
        path += f"?{urlencode(query)}" if query else ""
        with self._connected() as connection:
            headers = self._headers | ({} if body is None else {"Content-Type": "application/json"})
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            return self.reply(connection.getresponse())

    def get(self, path: str, *keys: str) -> dict[str, Any]:
        """A reply that lacks any of the keys is some other server's."""
        document = self.call("GET", path)
        if not document.keys() >= set(keys):
            raise self.stranger()
        return document

    def post(self, path: str, messages: bytes) -> tuple[int, dict[str, Any]]:
        """The status and the reply, since even a refusal says how many messages were accepted."""
        with self._connected() as connection:
            connection.request("POST", path, messages, self._headers)
            response = connection.getresponse()
            reply = self.reply(response, also=HTTPStatus.TOO_MANY_REQUESTS)
        if "accepted" not in reply:
            raise self.stranger()
        return response.status, reply

    @contextmanager
    def streaming(self, path: str, query: Mapping[str, str], has_body: bool) -> Iterator[HTTPConnection]:
        """A POST to a data route, whose headers have been sent. A stream may pause for any length of time."""
        with self._connected() as connection:
            framing = {"Transfer-Encoding": "chunked"} if has_body else {"Content-Length": "0"}
            connection.putrequest("POST", f"{path}/data" + (f"?{urlencode(query)}" if query else ""))
            for header, value in (self._headers | framing).items():
                connection.putheader(header, value)
            connection.endheaders()
            connection.sock.settimeout(None)
            yield connection

    def reply(self, response: HTTPResponse, also: HTTPStatus = HTTPStatus.OK) -> dict[str, Any]:
        if response.status == HTTPStatus.NO_CONTENT:
            return {}
        try:
            document = json.loads(response.read(MAX_REPLY_BYTES))
        except (ValueError, RecursionError):
            document = None
        if isinstance(document, dict) and (
            response.status < HTTPStatus.MULTIPLE_CHOICES or response.status == also
        ):
            return document
        if isinstance(document, dict) and "error" in document:
            hint = "; give it with --token-file" if response.status == HTTPStatus.UNAUTHORIZED else ""
            raise InputError(f"{document['error']}{hint}")
        raise self.stranger()

    def stranger(self) -> InputError:
        return InputError(
            f"what answers at {self.address} is not overlayd's API; is that its `http` address?"
        )

    def _connected(self) -> AbstractContextManager[HTTPConnection]:
        """The first call waits for a daemon that is starting: until it listens, and until it has joined."""
        if self._is_first_call:
            self._is_first_call = False
            with self._connection(time.monotonic() + LISTEN_TIMEOUT) as connection:
                connection.request("GET", "/v1/started")
                connection.getresponse().close()
        return self._connection(0)

    @contextmanager
    def _connection(self, give_up_at: float) -> Iterator[HTTPConnection]:
        with closing(HTTPConnection(*self.address, timeout=TIMEOUT)) as connection:
            while connection.sock is None:
                try:
                    connection.connect()
                except OSError as error:
                    if not isinstance(error, ConnectionRefusedError) or time.monotonic() > give_up_at:
                        raise InputError(
                            f"no daemon answers at {self.address}: {error.strerror or error}; "
                            "start one with `overlayd run`, or name it with --config or --http"
                        ) from None
                    time.sleep(CONNECT_GAP)
            try:
                yield connection
            except (OSError, HTTPException) as error:
                cause = "did not answer in time" if isinstance(error, TimeoutError) else "broke off"
                raise InputError(f"the daemon at {self.address} {cause}") from None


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
