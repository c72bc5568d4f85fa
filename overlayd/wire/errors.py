"""Why a received datagram or message was dropped."""

from enum import StrEnum


class Reason(StrEnum):
    """The values of the `reason` label of `overlayd_rejected_messages_total`."""

    MALFORMED = "malformed"
    VERSION = "version"
    AUTHENTICATION = "authentication"
    UNKNOWN_SESSION = "unknown_session"
    REPLAY = "replay"
    MISDIRECTED = "misdirected"
    NAME_TAKEN = "name_taken"
    TOO_MANY_PEERS = "too_many_peers"


class Rejected(Exception):
    """The remote side sent something that must be counted and dropped."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.value)
        self.reason = reason
