"""Turns a batch into the bytes for a consumer, once for all who want the same."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from overlayd.topics.data.consumers.events import Framing, message_events
from overlayd.topics.data.consumers.filters import Filter
from overlayd.topics.data.fields import remove_field
from overlayd.topics.data.sequencing import Batch, Position

_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))


def without_fields(batch: Batch, hidden: Sequence[str]) -> Batch:
    """Filters only ever see the result, so they cannot reveal what is hidden."""
    if not hidden:
        return batch
    texts = []
    for text in batch.texts:
        document = _document(text)
        for field in hidden:
            remove_field(document, field)
        # Half a surrogate pair goes back to being the escape that it came as.
        texts.append(_ENCODER.encode(document).encode(errors="backslashreplace"))
    return batch._replace(texts=texts)


class Rendered(NamedTuple):
    data: bytes
    messages: int
    last: Position | None


class Rendering:
    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._frames: dict[Framing, list[bytes]] = {}
        self._results: dict[tuple[Framing, str | None], Rendered] = {}

    def of(self, framing: Framing, wanted: Filter | None) -> Rendered:
        key = framing, None if wanted is None else wanted.text
        if (result := self._results.get(key)) is None:
            result = self._results[key] = self._render(framing, wanted)
        return result

    def _render(self, framing: Framing, wanted: Filter | None) -> Rendered:
        if (frames := self._frames.get(framing)) is None:
            frames = self._frames[framing] = list(map(framing, message_events(self._batch)))
        if wanted is None:
            return Rendered(b"".join(frames), len(frames), self._batch.last)
        chosen = [index for index, document in enumerate(self._documents) if wanted.matches(document)]
        epoch, before = self._batch.before
        last = Position(epoch, before + 1 + chosen[-1]) if chosen else None
        return Rendered(b"".join([frames[index] for index in chosen]), len(chosen), last)

    @cached_property
    def _documents(self) -> list[object]:
        return list(map(_document, self._batch.texts))


def _document(text: bytes) -> object:
    try:
        return json.loads(text.decode())
    except (ValueError, RecursionError):
        # A source checks its messages, so only a faulty one sends this. It must not stop this host.
        return {}
