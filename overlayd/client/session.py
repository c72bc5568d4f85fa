"""Requests to one daemon."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

import aiohttp
from yarl import URL

from overlayd.client.errors import ApiError

# The daemon speaks every second.
_SILENCE = 4.0
RETRY_GAP = 0.5


def bearer(token: str | None) -> dict[str, str]:
    # A token that was read from a file often ends in a line break.
    return {"Authorization": f"Bearer {token.strip()}"} if token else {}


class Session:
    def __init__(self, url: str, token: str | None) -> None:
        self._url = URL(url if "://" in url else f"http://{url}")
        self.http = aiohttp.ClientSession(
            headers=bearer(token),
            timeout=aiohttp.ClientTimeout(sock_connect=_SILENCE, sock_read=_SILENCE),
            # Each flow and each consumer holds a connection.
            connector=aiohttp.TCPConnector(limit=0),
        )

    def url(self, kind: str, name: str, tail: str = "") -> URL:
        path = f"{self._url.raw_path.rstrip('/')}/v1/{kind}/{quote(name, safe='')}{tail}"
        return self._url.with_path(path, encoded=True)

    async def request(self, method: str, url: URL, **options: Any) -> aiohttp.ClientResponse:
        """Raises `ApiError` unless the status is one of success."""
        try:
            response = await self.http.request(method, url, **options)
        except (aiohttp.ClientError, TimeoutError) as error:
            raise self.silence(error) from error
        if response.ok:
            return response
        raise self.refusal(response.status, await self.document(response))

    async def document(self, response: aiohttp.ClientResponse) -> Mapping[str, Any]:
        """Empty if the reply is not a JSON object."""
        try:
            async with response:
                document = await response.json() if response.content_type == "application/json" else {}
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            raise self.silence(error) from error
        return document if isinstance(document, dict) else {}

    def refusal(self, status: int, document: Mapping[str, Any]) -> ApiError:
        return ApiError(document.get("error") or f"{self._url} answered with status {status}", status)

    def silence(self, error: Exception) -> ApiError:
        return ApiError(f"no answer from the daemon at {self._url}: {str(error) or 'timed out'}")
