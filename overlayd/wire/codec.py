"""msgpack encoding of greetings, frames and messages. Nothing that is decoded here is trusted."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import msgpack
from pydantic import TypeAdapter, ValidationError

from overlayd.wire.errors import Reason, Rejected
from overlayd.wire.message_type import MessageType
from overlayd.wire.messages import MESSAGE_TYPES, Greeting, Message

MAX_FRAME_ITEMS = 1024
ACK_BITS = 32
# The most that a frame adds to its messages.
FRAME_ENVELOPE = 28


class Frame(NamedTuple):
    """The content of one sealed datagram."""

    number: int
    ack: int
    ack_bits: int
    wants_ack: bool
    items: tuple[object, ...]


def _reader(kind: type[Message] | type[Greeting]) -> Callable[[tuple[object, ...]], Any]:
    validate = TypeAdapter(kind).validator.validate_python
    known_fields = len(kind._fields)

    def read(fields: tuple[object, ...]) -> Any:
        try:
            return validate(fields[:known_fields])
        except ValidationError:
            raise Rejected(Reason.MALFORMED) from None

    return read


_READERS = {kind.code: _reader(message_type) for message_type, kind in MESSAGE_TYPES.items()}
_read_greeting = _reader(Greeting)
pack: Callable[[object], bytes] = msgpack.Packer().pack
_pack_array_header: Callable[[int], bytes] = msgpack.Packer().pack_array_header


def register_messages(types: Mapping[Any, MessageType]) -> None:
    """For a kind of traffic from outside this package. Hosts without it skip its messages."""
    for message_type, kind in types.items():
        if MESSAGE_TYPES.get(message_type) != kind and kind.code in _READERS:
            raise ValueError(f"the code {kind.code} of {message_type.__name__} is taken")
        MESSAGE_TYPES[message_type], _READERS[kind.code] = kind, _reader(message_type)


def unpack(data: bytes, max_items: int = MAX_FRAME_ITEMS) -> object:
    # Room for an array is taken on its header's word, and no array has more items than the data has bytes.
    max_items = min(max_items, len(data))
    try:
        return msgpack.unpackb(data, use_list=False, max_array_len=max_items, max_map_len=max_items)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise Rejected(Reason.MALFORMED) from None


def decode_greeting(data: bytes) -> Greeting:
    fields = unpack(data)
    if not isinstance(fields, tuple):
        raise Rejected(Reason.MALFORMED)
    return cast(Greeting, _read_greeting(fields))


def encode_message(message: Message) -> bytes:
    return pack((MESSAGE_TYPES[type(message)].code, *message))


def decode_message(item: object) -> Message | None:
    """One item of a frame, or None if its type is from a later version."""
    if not isinstance(item, tuple) or not item or type(item[0]) is not int:
        raise Rejected(Reason.MALFORMED)
    read = _READERS.get(item[0])
    return read(item[1:]) if read else None


def encode_frame(number: int, ack: int, ack_bits: int, wants_ack: bool, messages: list[bytes]) -> bytes:
    # The last byte is the placeholder's empty array; the messages are encoded already.
    head = pack((number, ack, ack_bits, wants_ack, ()))
    return b"".join((head[:-1], _pack_array_header(len(messages)), *messages)) if messages else head


def decode_frame(data: bytes) -> Frame:
    fields = unpack(data)
    if isinstance(fields, tuple) and len(fields) >= len(Frame._fields):
        number, ack, ack_bits, wants_ack, items = fields[:5]
        if (
            type(number) is type(ack) is type(ack_bits) is int
            and number > 0 <= ack
            and ack_bits >= 0
            and type(wants_ack) is bool
            and type(items) is tuple
        ):
            return Frame(number, ack, ack_bits, wants_ack, items)
    raise Rejected(Reason.MALFORMED)
