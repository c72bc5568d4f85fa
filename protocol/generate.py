"""Writes the schemas and test vectors in this folder from the code. `make protocol` runs it."""

import json
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from overlayd.config.utility import Utility
from overlayd.session.crypto import DATA, FRAME, GREETING, Boot, Session
from overlayd.session.exchange import Exchange
from overlayd.session.handshake import RandomBytes
from overlayd.session.peer import Address
from overlayd.transport.packet import DATAGRAM_SIZES, FIRST, HEADER, LAST, MARK, RUN_SHIFT, WHOLE
from overlayd.wire import messages as m
from overlayd.wire.codec import encode_frame, encode_message, unpack
from overlayd.wire.digest import OVERVIEW
from overlayd.wire.document import split
from overlayd.wire.messages.broker import Bookmarks, Intake, Recalled, Span
from overlayd.wire.messages.topics import Appraisal, Carriage, Proposal
from overlayd.wire.messages.transport import Passage
from overlayd.wire.profile import PROFILE, Profile, Publishing, Subscribing
from overlayd.wire.routes import Reached, Route
from overlayd.wire.share import SHARE, Contact, Crossing, FlowRole, LinkRole, Share, StreamRole
from protocol.examples import mesh_classic, meshes, transfers

FOLDER = Path(__file__).parent
KEY = bytes(range(32))
CHANNEL = 6001
EPOCH = 1_797_843_600_000
STAMP = 1_500_000
FIRST_PACKET = 7 << RUN_SHIFT
FIRST_UNIT = 9 << RUN_SHIFT

# One line for each message type.
PASSAGE = Passage(4.0, 0.015625, 0.0, 0.25, 8.0, 1.5, 0.03125)
MESSAGES: list[m.Message] = [
    m.Join("edge-1.example.net", 7400, 50.0, None, None),
    m.SharePart(0, 2, 1001, b"\x83\xa5flows"),
    m.Adopted(1001),
    m.Suspicion("Zürich", True),
    m.Clock(12.5),
    m.ProfilePart(0, 2, 5001, b"\x82\xa7publish"),
    m.Measure("h2", 1002, "192.0.2.2", 7400),
    m.Distance("h2", 1002, 0.015625),
    m.Fed("tv", "h2"),
    m.Usage("tv/h0>h2", 4.0, 0.5, 0.25),
    m.AskOverview(5002),
    m.AskDigest(1003),
    m.DigestPart(0, 1, 1003, b"\x81\xa5round\xcd\x03\xeb"),
    m.OverviewPart(0, 2, 1003, b"\x83\xa5hosts"),
    m.Claim("l1", "f2", 2001, 3001, 1.5, 0),
    m.Grant("l1", "f2", 2001, 3001, 4.0, 2002),
    m.Supply("f2", 4.0),
    m.Offer("f3", 3002, 4001, 4.0, 0.25),
    m.Demand("f3", 3002, 4002, ((2.0, 2.0, 0.0), (8.0, 1.0, 0.125))),
    m.Bid("l1", "f2", 3003, 2003, 4.0, 0.5, 0.0),
    m.Quote("l1", "f2", 2003, 3003, 0.5, 0.25, 4.0, 6.0),
    m.RateReport("f3", 4.0, 0.25),
    m.PriceUpdate("l1", 0.5),
    m.Strain("l1", "delay:f2", 21, 22, 0.00390625, 0.5, 0.0, 0.0078125, 0.0),
    m.Tolerance("l1", "delay:f2", 23, 21, 64.0, 0.00390625, True),
    m.Unmet("tv/h0>h2", 24, "max_delay is 5 ms, but the route takes 7.812 ms with no queue at all"),
    m.Open("tv/h0>h2", CHANNEL),
    m.Gaps("tv/h0>h2", CHANNEL, FIRST_PACKET + 1, ((0, 1), (4, 2))),
    m.Fits("tv/h0>h2", 1452),
    m.Reminder("tv/h0>h2", 7, 1 << 40, ((0, 2),)),
    m.RandomLoss("tv/h0>h2", 0.02),
    m.Overhead("tv/h0>h2", 0.1),
    m.AskTrain("tv/h0>h2", 2, 32, False),
    m.Reading("tv/h0>h2", PASSAGE),
    m.Witness("l1", "tv/h0>h2", PASSAGE, True),
    m.Verdict("l1", "tv/h0>h2", 0.015625, 0.0, 2),
    Route("h2", "192.0.2.2", ((1, bytes([10, 0, 0, 1])), (3, bytes([198, 51, 100, 7])))),
    Reached(17),
    Proposal("trades", 7001, 8001, 16.0, 500.0, True, True, (16.0, 32.0)),
    Appraisal(
        "trades", "h2", 8002, 7001, 16.0, 16.0, 500.0, 1.0, 480.0, 2.25, 16.0, 9000.0, 8000, (9000.0, 7000.0)
    ),
    Carriage("trades", 16.0, 8000),
    Span("trades", 8000, EPOCH, 100, 120),
    Intake("trades", 8000, (EPOCH, 140), 0, (EPOCH, 131), False),
    Bookmarks("trades", 1, 8003, ((b"\x01" * 12, 1, EPOCH, 131), (b"\x11" * 12, 0, 0, 0))),
    Recalled("trades", 1, 8003, ((EPOCH, 140),)),
    *meshes.MESSAGES,
    *mesh_classic.MESSAGES,
    *transfers.MESSAGES,
]

EXAMPLE_SHARE = Share(
    flows={"f2": FlowRole("h0", "h2", Utility(weight=2), 1.0, None, {"l1": "h0"}, {"f3": "h2"})},
    links={"l1": LinkRole({"l1": 6.0}, {"f2": Crossing("h0", Utility(weight=2), 1.0)})},
    contacts={"h2": Contact("192.0.2.2", 7400)},
    streams={"tv": StreamRole("mpegts", 2.0, {}, {"tv/h0>h2": "h2"})},
    waiting={"radio": "looking for a parent"},
)

EXAMPLE_PROFILE = Profile({"tv": Publishing("mpegts", 2.0, 8.0)}, {"radio": Subscribing(2.0)}, max_children=2)

# A whole unit, one in two parts, and a mark.
PACKETS = [
    HEADER.pack(CHANNEL, FIRST_PACKET, FIRST_UNIT, 0, WHOLE, STAMP) + b"base",
    HEADER.pack(CHANNEL, FIRST_PACKET + 1, FIRST_UNIT + 1, 1, FIRST, STAMP) + b"enhance",
    HEADER.pack(CHANNEL, FIRST_PACKET + 2, FIRST_UNIT + 1, 1, LAST, STAMP) + b"ment",
    HEADER.pack(CHANNEL, FIRST_PACKET + 3, 0, 0, MARK, STAMP),
]


def array_schema(kind: Any, code: int | None = None) -> dict[str, Any]:
    schema = TypeAdapter(kind).json_schema()
    head = [] if code is None else [{"title": "type", "const": code}]
    fields = [
        field | {"title": name} for name, field in zip(kind._fields, schema["prefixItems"], strict=True)
    ]
    # No maxItems: fields from later versions are skipped.
    return {
        "description": kind.__doc__,
        "type": "array",
        "minItems": len(head) + schema["minItems"],
        "prefixItems": head + fields,
    }


def message_schemas() -> dict[str, Any]:
    definitions = {
        kind.__name__: array_schema(kind, about.code)
        | {"x-subject": kind._fields[: about.subject_fields], "x-periodic": about.periodic}
        for kind, about in m.MESSAGE_TYPES.items()
    }
    return {"oneOf": [{"$ref": f"#/$defs/{name}"} for name in definitions], "$defs": definitions}


def share_schema() -> dict[str, Any]:
    schema = SHARE.json_schema()
    # Only a user's file is refused for an unknown key.
    del schema["$defs"]["Utility"]["additionalProperties"]
    return schema


def encoding(data: bytes) -> dict[str, Any]:
    return {"value": unpack(data), "msgpack": data.hex()}


def counting_from(first: int) -> RandomBytes:
    numbers = count(first)
    return lambda size: bytes(next(numbers) % 256 for _ in range(size))


def sealed_content(kind: int, plain: bytes) -> dict[str, Any]:
    if kind in (GREETING, FRAME):
        return encoding(plain)
    end = 0 if kind == DATA else 2 + int.from_bytes(plain[:2])
    fields = dict(
        zip(
            ("channel", "number", "unit", "kind", "flags", "stamp"),
            HEADER.unpack_from(plain, end),
            strict=True,
        )
    )
    packet = fields | {"payload": plain[end + HEADER.size :]}
    return (encoding(plain[2:end]) if end else {}) | {"packet": packet, "plaintext": plain.hex()}


def conversation() -> dict[str, Any]:
    """A member calls the coordinator, joins, is told the time, and is sent data with a frame on the last."""
    member = Exchange("edge", (KEY,), False, counting_from(0x20))
    coordinator = Exchange("origin", (KEY,), True, counting_from(0x90))
    address = Address("192.0.2.1", 7400)
    member.call_coordinator(address)
    member.post("origin", MESSAGES[0])
    coordinator.post("edge", m.Clock(12.5))
    sent = []

    def speak(sender: Exchange, receiver: Exchange) -> None:
        for _, datagram in sender.transmit():
            receiver.receive(datagram, address)
            sent.append((sender.name, receiver, datagram))

    for _ in range(3):
        speak(member, coordinator)
        speak(coordinator, member)
    coordinator.post("edge", m.Supply("f2", 4.0))
    coordinator.send_data(coordinator.peers["edge"], PACKETS, DATAGRAM_SIZES[-1])
    speak(coordinator, member)

    nonces = {
        host.name: peer.session.nonces[0] for host in (member, coordinator) for peer in host.peers.values()
    }
    datagrams = []
    for sender, receiver, datagram in sent:
        if datagram[0] == GREETING:
            plain = Boot((KEY,), bytes(16)).open(datagram)[2]
        else:
            names = (receiver.name, sender)
            plain = Session((KEY,), names, (nonces[receiver.name], nonces[sender])).open(datagram)[0]
        content = sealed_content(datagram[0], plain)
        datagrams.append({"from": sender, "to": receiver.name, **content, "datagram": datagram.hex()})
    return {"key": KEY.hex(), "nonces": {name: n.hex() for name, n in nonces.items()}, "datagrams": datagrams}


def generated_files() -> dict[str, str]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    frame = encode_frame(
        7, 5, 0b1011, True, [encode_message(m.Supply("f2", 4.0)), encode_message(m.Adopted(1))]
    )
    documents = {
        "schemas/greeting.json": dialect | array_schema(m.Greeting),
        "schemas/messages.json": dialect | message_schemas(),
        "schemas/share.json": dialect | share_schema(),
        "schemas/profile.json": dialect | PROFILE.json_schema(),
        "schemas/overview.json": dialect | OVERVIEW.json_schema(),
        "vectors/messages.json": {type(one).__name__: encoding(encode_message(one)) for one in MESSAGES},
        "vectors/share.json": encoding(split(m.SharePart, SHARE, EXAMPLE_SHARE, 1)[0].data),
        "vectors/profile.json": encoding(split(m.ProfilePart, PROFILE, EXAMPLE_PROFILE, 1)[0].data),
        "vectors/frame.json": encoding(frame),
        "vectors/conversation.json": conversation(),
    }
    return {
        name: json.dumps(document, indent=2, default=lambda data: {"bin": data.hex()}) + "\n"
        for name, document in documents.items()
    }


if __name__ == "__main__":
    for name, text in generated_files().items():
        (FOLDER / name).parent.mkdir(exist_ok=True)
        (FOLDER / name).write_text(text)
