"""A filter on the first line, then what a producer sends, which is also tried as a source's envelopes."""

import json
from contextlib import suppress

from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.consumers.events import plain_line
from overlayd.topics.data.consumers.filters import FilterError, parse_filter
from overlayd.topics.data.consumers.rendering import Rendering, without_fields
from overlayd.topics.data.messages import MessageError, read_messages
from overlayd.topics.data.sequencing import Position, batches_in, enveloped, parse_position
from overlayd.topics.data.source.queue import SourceQueue

SAMPLES = [
    b'price > 80 and venue.name in ["NYSE", \'LSE\']\n{"price": 81.5, "venue": {"name": "LSE"}, "secret": 1}',
    b'not (a != null or `b c`.d <= -1e3) and e not in [true]\n[{"a": [1, {"b": 2}]},\n{"secret": "\\u00e9"}]',
    b'secret = "x"\n{"secret": "x"}\n{"price": 1, "a": {"b": {"c": []}}}',
    b'1797843600000-17\n{"hide": ["a"], "retention": 5, "public": true}',
]
QUICK_CASES = 2000
_START = Position(1, 0)


def _envelopes(texts):
    return [envelope for batch in enveloped(_START, texts) for envelope in batch.texts]


def check(data):
    first_line, _, body = data.partition(b"\n")
    text, wanted, messages = first_line.decode(errors="surrogateescape"), None, []
    with suppress(FilterError):
        wanted = parse_filter(text)
    with suppress(ValueError):
        assert parse_position(str(position := parse_position(text))) == position
    ClassPolicy.decode(body)
    with suppress(MessageError):
        messages = read_messages(body)
        SourceQueue(0.0).keep_latest(messages, "price", 0.0)

    envelopes = _envelopes([message.text for message in messages])
    assert _delivered(envelopes, (), None) == [message.fields for message in messages]
    shown = _delivered(envelopes, ("secret", "a.b"), wanted)
    assert all("secret" not in fields and (wanted is None or wanted.matches(fields)) for fields in shown)

    for batch in batches_in([data, *_envelopes(body.split(b"\n"))]):
        Rendering(without_fields(batch, ("secret",))).of(plain_line, wanted)


def _delivered(envelopes, hidden, wanted):
    batches = (without_fields(batch, hidden) for batch in batches_in(envelopes))
    lines = b"".join(Rendering(batch).of(plain_line, wanted).data for batch in batches)
    return [json.loads(line.decode())["data"] for line in lines.splitlines()]
