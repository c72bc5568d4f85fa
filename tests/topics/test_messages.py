"""What producers send, and how it is numbered."""

import pytest

from overlayd.config.host.topics import MAX_MESSAGE_BYTES, ClassConfig
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.data.messages import MessageError, TooLargeError, read_messages
from overlayd.topics.data.sequencing import Position, batches_in, enveloped

FIRST, SECOND = '{"price": 1.10, "city": "Zürich"}', '{"id":12345678901234567890}'


def padded(size):
    return b'{"a":"' + b"x" * (size - 8) + b'"}'


@pytest.mark.parametrize(
    "body",
    [
        f"{FIRST}\n{SECOND}".encode(),
        f"\r\n{FIRST}\r\n\r\n{SECOND}\r\n".encode("utf-8-sig"),
        f"[ {FIRST} ,\n {SECOND} ]".encode("utf-16"),
        f'[{FIRST}, {{\n  "id":12345678901234567890\n}}]'.encode(),
    ],
)
def test_messages_keep_their_spelling_on_one_line(body):
    assert [message.text.decode() for message in read_messages(body)] == [FIRST, SECOND]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b" ", "there is no message"),
        (b'{}\n{"a": }', "line 2, column 7"),
        (b"[{},]", "column 5"),
        (b"[{} {}]", "Expecting ','"),
        (b"[{}] {}", "Extra data"),
        (b"[{}, 5]", "message 2 is not a JSON object"),
        (b'{"a": NaN}', "NaN is not a finite"),
        (b'{"a": 1e999}', "1e999 is not a finite"),
        (b'{"a": "\xfc"}', "not UTF-8"),
        (b'{"a": ' + b"1" * 5000 + b"}", "too many digits"),
        (b'{"a":' + b"[" * 64 + b"]" * 64 + b"}", "nested deeper"),
        (b"[" * 100_000, "nested deeper"),
    ],
    ids=lambda given: given[:20],
)
def test_mistakes_are_named(body, cause):
    with pytest.raises(MessageError, match=cause):
        read_messages(body)


def test_sizes_are_limited():
    assert len(read_messages(padded(MAX_MESSAGE_BYTES))) == 1
    with pytest.raises(TooLargeError, match="message 2 has 64,001 bytes"):
        read_messages(b"{}" + padded(MAX_MESSAGE_BYTES + 1))
    with pytest.raises(TooLargeError, match="10,000 messages"):
        read_messages(b"{}" * 10_001)


def envelopes_of(before, texts):
    return [envelope for batch in enveloped(before, texts) for envelope in batch.texts]


def test_batches_break_at_gaps_restarts_and_their_size():
    envelopes = [
        *envelopes_of(Position(1, 0), [b"{}", b"{}"]),
        bytes(40),
        *envelopes_of(Position(1, 5), [b"{}"]),
        *envelopes_of(Position(2, 6), [padded(40_000)] * 3),
    ]
    spans = [f"{batch.before}..{batch.last}" for batch in batches_in(envelopes)]
    assert spans == ["1-0..1-2", "1-5..1-6", "2-6..2-8", "2-8..2-9"]


def test_terms_carry_a_token_only_as_its_hash():
    token = "a-token-for-these-tests"
    blob = ClassPolicy.of("trades", ClassConfig(hide="buyer"), token).encode()
    terms = ClassPolicy.decode(blob)
    assert token.encode() not in blob
    assert terms.hide == ("buyer",)
    assert terms.is_token("trades", token)
    assert not any(terms.is_token("trades", wrong) for wrong in ("", terms.token_hash, "\udcff"))


def test_terms_that_are_not_understood_are_not_taken_for_none():
    assert ClassPolicy.decode(b"") == ClassPolicy()
    assert ClassPolicy.decode(b'{"regions": ["eu"]}') is ClassPolicy.decode(b"\xff") is None
