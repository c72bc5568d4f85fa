"""Documents too large for one datagram. They travel as msgpack maps, in parts; unknown keys are skipped."""

import logging
from typing import Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from overlayd.config.scenario.schema import MAX_LINKS
from overlayd.wire.codec import pack, unpack
from overlayd.wire.errors import Reason, Rejected
from overlayd.wire.messages import MAX_PARTS, PART_BYTES, DigestPart, OverviewPart, ProfilePart, SharePart

log = logging.getLogger(__name__)

MAX_DOCUMENT_BYTES = MAX_PARTS * PART_BYTES

Content = TypeVar("Content")
Part = TypeVar("Part", SharePart, ProfilePart, DigestPart, OverviewPart)
AnyPart = SharePart | ProfilePart | DigestPart | OverviewPart


def split(kind: type[Part], schema: TypeAdapter[Content], content: Content, version: int) -> list[Part]:
    data = pack(schema.dump_python(content, exclude_defaults=True))
    if len(data) > MAX_DOCUMENT_BYTES:
        what = kind.__name__.removesuffix("Part").lower()
        log.error(
            "cannot send the %s: it has %d bytes, and the limit is %d", what, len(data), MAX_DOCUMENT_BYTES
        )
        return []
    starts = range(0, len(data), PART_BYTES)
    return [kind(part, len(starts), version, data[at : at + PART_BYTES]) for part, at in enumerate(starts)]


class Assembly(Generic[Content]):
    """Collects parts, which may arrive in any order and mixed with those of other versions."""

    def __init__(self, schema: TypeAdapter[Content]) -> None:
        self._schema = schema
        self._parts: dict[int, AnyPart] = {}
        self._completed: int | None = None

    def add(self, part: AnyPart) -> Content | None:
        """The document, if this part completes one."""
        if part.version == self._completed:
            return None
        self._parts[part.part] = part
        data = []
        for position in reversed(range(part.parts)):
            other = self._parts.get(position)
            if other is None or other.version != part.version:
                return None
            data.append(other.data)
        self._completed = part.version
        try:
            return self._schema.validate_python(unpack(b"".join(reversed(data)), MAX_LINKS))
        except ValidationError:
            raise Rejected(Reason.MALFORMED) from None
