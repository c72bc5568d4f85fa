"""A request that the API will not carry out."""

from collections.abc import Collection
from functools import partial
from http import HTTPStatus

from overlayd.config.errors import quote, suggestion


class RequestError(Exception):
    """`str()` is the cause, as the client is told it."""

    def __init__(self, status: HTTPStatus, cause: str) -> None:
        super().__init__(cause)
        self.status = status


bad = partial(RequestError, HTTPStatus.BAD_REQUEST)
unauthorized = partial(RequestError, HTTPStatus.UNAUTHORIZED)
forbidden = partial(RequestError, HTTPStatus.FORBIDDEN)
conflict = partial(RequestError, HTTPStatus.CONFLICT)
unavailable = partial(RequestError, HTTPStatus.SERVICE_UNAVAILABLE)
stopping = partial(unavailable, "the daemon is stopping")


def not_found(words: str, name: str, known: Collection[str]) -> RequestError:
    return RequestError(HTTPStatus.NOT_FOUND, f"{words} {quote(name)}{suggestion(name, known)}")
