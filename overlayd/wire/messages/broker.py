"""The messages that keep a topic's delivery whole. A position is an epoch and a message's number."""

from enum import IntEnum
from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.fields import Flag, Label, Serial
from overlayd.wire.message_type import MessageType

BOOKMARK_KEY_BYTES = 12
BOOKMARK_LANES = 16
# As many as fit a datagram beside the longest name of a topic.
MAX_BOOKMARKS = 12

Lane = Annotated[int, Field(strict=True, ge=0, lt=BOOKMARK_LANES)]
BookmarkKey = Annotated[
    bytes, Field(strict=True, min_length=BOOKMARK_KEY_BYTES, max_length=BOOKMARK_KEY_BYTES)
]
WirePosition = tuple[Serial, Serial]


class Use(IntEnum):
    """What a host wants done with a named consumer's bookmark."""

    RECALL = 0
    HOLD = 1
    REMEMBER = 2
    FORGET = 3


class Span(NamedTuple):
    """Topic's source to host: the messages that it can be sent are those after `oldest`."""

    topic: Label
    request: Serial
    epoch: Serial
    oldest: Serial
    start: Serial


class Intake(NamedTuple):
    """Host to topic's source: how far it has every message, and from where its consumers still need them."""

    topic: Label
    request: Serial
    received: WirePosition
    resend: Serial
    needed: WirePosition | None
    is_full: Flag


class Bookmarks(NamedTuple):
    """Host to topic's source: how far some named consumers have got."""

    topic: Label
    lane: Lane
    number: Serial
    entries: Annotated[
        tuple[tuple[BookmarkKey, Annotated[int, Field(strict=True, ge=0, le=max(Use))], Serial, Serial], ...],
        Field(max_length=MAX_BOOKMARKS),
    ]


class Recalled(NamedTuple):
    """Topic's source to host: it has noted those bookmarks, and these are the ones that were asked for."""

    topic: Label
    lane: Lane
    number: Serial
    positions: Annotated[tuple[WirePosition, ...], Field(max_length=MAX_BOOKMARKS)]


BrokerMessage = Span | Intake | Bookmarks | Recalled
BROKER_TYPES: dict[type[BrokerMessage], MessageType] = {
    Span: MessageType(67, 1),
    Intake: MessageType(68, 1),
    Bookmarks: MessageType(69, 2),
    Recalled: MessageType(70, 2),
}
