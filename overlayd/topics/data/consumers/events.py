"""What consumers are sent: JSON events, framed here so that one buffer serves many connections."""

import json
from collections.abc import Callable
from struct import pack

from overlayd.topics.data.sequencing import Batch, Position

Framing = Callable[[bytes], bytes]

_FINAL_TEXT_FRAME = 0x81
_SHORT_HEADERS = [bytes((_FINAL_TEXT_FRAME, size)) for size in range(126)]


def websocket_frame(event: bytes) -> bytes:
    """RFC 6455, section 5.2. A server's frames have no mask, so they are the same for every client."""
    size = len(event)
    if size < 126:
        return _SHORT_HEADERS[size] + event
    if size < 1 << 16:
        return pack("!BBH", _FINAL_TEXT_FRAME, 126, size) + event
    return pack("!BBQ", _FINAL_TEXT_FRAME, 127, size) + event


def chunked_line(event: bytes) -> bytes:
    return b"%x\r\n%b\n\r\n" % (len(event) + 1, event)


def plain_line(event: bytes) -> bytes:
    """For HTTP/1.0, which proxies still speak."""
    return event + b"\n"


def message_events(batch: Batch) -> list[bytes]:
    epoch, before = batch.before
    template = b'{"type":"message","id":"%d-%%d","data":%%b}' % epoch
    return [template % numbered for numbered in enumerate(batch.texts, before + 1)]


def status_event(why_waiting: str | None, is_acknowledged: bool, position: Position | None) -> bytes:
    """An admitted consumer is told the id that it goes on after, if that is known."""
    start = {"id": str(position)} if position and why_waiting is None else {}
    status = "admitted" if why_waiting is None else "waiting"
    return _event(type="status", status=status, reason=why_waiting, acknowledged=is_acknowledged, **start)


def gap_event(reached: Position, resumed: Position) -> bytes:
    """Its id is where delivery goes on from, so a consumer that resumes is not told twice."""
    if reached.epoch != resumed.epoch:
        return _event(type="gap", id=str(resumed), missed=None, reason="the topic's source has restarted")
    reason = "these messages are no longer kept, or never reached this host"
    return _event(type="gap", id=str(resumed), missed=resumed.number - reached.number, reason=reason)


def end_event(reason: str, may_retry: bool) -> bytes:
    return _event(type="end", reason=reason, retry=may_retry)


def _event(**fields: object) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode()
