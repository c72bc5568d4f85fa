"""What the client raises."""


class ApiError(Exception):
    """The daemon refused, or did not answer. `status` is the HTTP status, if there was one."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class PublishError(ApiError):
    """Only the first `accepted` messages were accepted. With no `status`, more may have been."""

    def __init__(self, cause: str, status: int | None = None, accepted: int = 0) -> None:
        super().__init__(cause, status)
        self.accepted = accepted
