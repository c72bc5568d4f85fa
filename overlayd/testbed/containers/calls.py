"""What each keeper and the network tell each other, as JSON in datagrams."""

import json
from typing import NamedTuple

NETWORK_SERVICE = "network"
OVERLAY_PORT, HTTP_PORT, CALL_PORT = 7400, 7401, 7402
MAX_CALL_BYTES = 1000


class Call(NamedTuple):
    service: str
    is_ready: bool
    # The scenario's clock as last heard, so that a network that was restarted carries on.
    elapsed: float | None


class Reply(NamedTuple):
    # None until every host has been ready.
    elapsed: float | None
    # How many of this host's crashes and restarts have come. They alternate, so odd means down.
    turns: int


def encode(message: Call | Reply) -> bytes:
    return json.dumps(message).encode()
