"""A request that the API will not carry out."""

from http import HTTPStatus


class Refusal(Exception):
    """`str()` is the cause, as the client is told it."""

    def __init__(self, status: HTTPStatus, cause: str) -> None:
        super().__init__(cause)
        self.status = status


def conflict(cause: str) -> Refusal:
    return Refusal(HTTPStatus.CONFLICT, cause)


def stopping() -> Refusal:
    return Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the daemon is stopping")
