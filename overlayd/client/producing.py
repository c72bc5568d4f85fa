"""Publishes messages, in batches that the daemon takes, for as long as it pushes back."""

import asyncio
import json
import time
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import aiohttp

from overlayd.client.errors import ApiError, PublishError
from overlayd.client.session import Session

_BATCH_BYTES = 256 << 10
_BATCH_MESSAGES = 5000
# Of one request, so that it is answered before the daemon counts as silent.
_LONGEST_WAIT = 2.0
_PAUSE = 0.05


async def publish(session: Session, topic: str, messages: Sequence[Mapping[str, Any]], wait: float) -> None:
    texts = [_encoded(message) for message in messages]
    accepted, give_up_at = 0, time.monotonic() + wait
    while accepted < len(texts):
        patience = min(max(give_up_at - time.monotonic(), 0), _LONGEST_WAIT)
        url = session.url("topics", topic, "/publish").with_query(wait=f"{patience:.3f}")
        try:
            response = await session.http.post(url, data=_batch(texts, accepted))
            reply = await session.document(response)
        except (aiohttp.ClientError, TimeoutError) as error:
            raise PublishError(str(session.silence(error)), None, accepted) from error
        except ApiError as error:
            raise PublishError(str(error), None, accepted) from error
        if progress := reply.get("accepted", 0):
            accepted, give_up_at = accepted + progress, time.monotonic() + wait
        if response.ok and progress:
            continue
        if response.status != HTTPStatus.TOO_MANY_REQUESTS or time.monotonic() >= give_up_at:
            raise PublishError(str(session.refusal(response.status, reply)), response.status, accepted)
        if not progress:
            await asyncio.sleep(_PAUSE)


def _encoded(message: Mapping[str, Any]) -> bytes:
    if not isinstance(message, Mapping):
        raise TypeError(f"a message is a mapping, not {type(message).__name__}; for a list, write *messages")
    text = json.dumps(dict(message), ensure_ascii=False, separators=(",", ":"), allow_nan=False)
    return text.encode(errors="backslashreplace")


def _batch(texts: list[bytes], start: int) -> bytes:
    end, size = start + 1, len(texts[start])
    while end < min(len(texts), start + _BATCH_MESSAGES) and (size := size + len(texts[end])) <= _BATCH_BYTES:
        end += 1
    return b"\n".join(texts[start:end])
