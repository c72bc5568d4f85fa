"""How commands and testbeds call a daemon's HTTP API. Whatever goes wrong comes out as an `InputError`."""

import json
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import AbstractContextManager, asynccontextmanager, closing, contextmanager, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import TYPE_CHECKING, Any
from urllib.parse import quote as percent_encode
from urllib.parse import urlencode

from overlayd.config.address import Endpoint
from overlayd.config.errors import InputError
from overlayd.config.names import parse_name

if TYPE_CHECKING:
    from aiohttp import ClientWebSocketResponse

TIMEOUT = 15.0
# For a daemon that was started just before the command, as when lines are pasted together.
LISTEN_TIMEOUT = 5.0
CONNECT_GAP = 0.05
MAX_REPLY_BYTES = 64 << 20


def route(kind: str, name: str) -> str:
    try:
        return f"/v1/{kind}/{percent_encode(parse_name(name), safe='')}"
    except ValueError as error:
        raise InputError(str(error)) from None


def refusal(status: int | None, cause: object) -> InputError:
    return InputError(f"{cause}{'; give it with --token-file' if status == HTTPStatus.UNAUTHORIZED else ''}")


class ApiClient:
    """With `awaits_start`, the first call waits until the daemon listens, and then until it has joined."""

    def __init__(
        self, address: Endpoint, token: str | None = None, timeout: float = TIMEOUT, awaits_start: bool = True
    ) -> None:
        self.address = address
        self.token = token
        self._timeout = timeout
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._awaits_start = awaits_start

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
            raise self.wrong_server()
        return document

    def is_ok(self, path: str) -> bool:
        """For a health check, which says all in its status."""
        with suppress(InputError), self._connected() as connection:
            connection.request("GET", path)
            return connection.getresponse().status == HTTPStatus.OK
        return False

    def post(self, path: str, messages: bytes) -> tuple[int, dict[str, Any]]:
        """The status and the reply, since even a refusal says how many messages were accepted."""
        with self._connected() as connection:
            connection.request("POST", path, messages, self._headers)
            response = connection.getresponse()
            reply = self.reply(response, also=HTTPStatus.TOO_MANY_REQUESTS)
        if "accepted" not in reply:
            raise self.wrong_server()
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

    @asynccontextmanager
    async def websocket(
        self, path: str, query: Mapping[str, str]
    ) -> AsyncIterator["ClientWebSocketResponse"]:
        """Raises `OSError` if it is refused or breaks, so that the caller may try again."""
        # Most commands need no WebSocket, and start sooner without this.
        import aiohttp

        timeout = aiohttp.ClientTimeout(total=self._timeout)
        try:
            async with (
                aiohttp.ClientSession(headers=self._headers, timeout=timeout) as session,
                session.ws_connect(f"http://{self.address}{path}", params=query) as socket,
            ):
                yield socket
        except aiohttp.ClientError as error:
            raise ConnectionError from error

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
            raise refusal(response.status, document["error"])
        raise self.wrong_server()

    def wrong_server(self) -> InputError:
        return InputError(
            f"what answers at {self.address} is not overlayd's API; is that its `http` address?"
        )

    def _connected(self) -> AbstractContextManager[HTTPConnection]:
        if self._awaits_start:
            self._awaits_start = False
            with self._connection(time.monotonic() + LISTEN_TIMEOUT) as connection:
                connection.request("GET", "/v1/started")
                connection.getresponse().close()
        return self._connection(0)

    @contextmanager
    def _connection(self, give_up_at: float) -> Iterator[HTTPConnection]:
        with closing(HTTPConnection(*self.address, timeout=self._timeout)) as connection:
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
