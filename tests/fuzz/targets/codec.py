"""What lies behind the seal: greetings, frames, messages and documents."""

from contextlib import suppress

from overlayd.wire.codec import (
    decode_frame,
    decode_greeting,
    decode_message,
    encode_frame,
    encode_message,
    pack,
    unpack,
)
from overlayd.wire.digest import DIGEST, OVERVIEW
from overlayd.wire.document import Assembly
from overlayd.wire.errors import Rejected
from overlayd.wire.messages import Greeting, SharePart, subject_of
from overlayd.wire.profile import PROFILE
from overlayd.wire.share import SHARE
from protocol.generate import EXAMPLE_PROFILE, EXAMPLE_SHARE, MESSAGES

SAMPLES = [
    *(encode_frame(2, 1, 1, True, [encode_message(message)]) for message in MESSAGES),
    pack(Greeting("a", "b", bytes(16), None, False, True)),
    *[pack(SHARE.dump_python(EXAMPLE_SHARE)), pack(PROFILE.dump_python(EXAMPLE_PROFILE))] * 10,
]
QUICK_CASES = 2000


def check(data):
    with suppress(Rejected):
        decode_greeting(data)
    for schema in (SHARE, PROFILE, DIGEST, OVERVIEW):
        with suppress(Rejected):
            Assembly(schema).add(SharePart(0, 1, 1, data))
    for message in _messages_in(data):
        # NaN would differ from itself, and a subject has to be fit for a key.
        again = decode_message(unpack(encode_message(message)))
        assert {subject_of(again): again} == {subject_of(message): message}


def _messages_in(data):
    with suppress(Rejected):
        yield from filter(None, map(decode_message, decode_frame(data).items))
