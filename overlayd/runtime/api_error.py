"""A request that the API will not carry out."""

from http import HTTPStatus


class RequestError(Exception):
    """`str()` is the cause, as the client is told it."""

    def __init__(self, status: HTTPStatus, cause: str) -> None:
        super().__init__(cause)
        self.status = status


def conflict(cause: str) -> RequestError:
    return RequestError(HTTPStatus.CONFLICT, cause)


def stopping() -> RequestError:
    return RequestError(HTTPStatus.SERVICE_UNAVAILABLE, "the daemon is stopping")
