"""The files in protocol/ match the code, and the specification is enough to read them."""

import json
import re
import struct

import msgpack
import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from overlayd.wire.codec import decode_frame, decode_message, unpack
from overlayd.wire.document import Assembly
from overlayd.wire.errors import Reason
from overlayd.wire.messages import MESSAGE_TYPES, Adopted, ProfilePart, SharePart, Supply
from overlayd.wire.profile import PROFILE
from overlayd.wire.share import SHARE
from protocol.generate import EXAMPLE_PROFILE, EXAMPLE_SHARE, FOLDER, MESSAGES, generated_files


def vector(name):
    return json.loads((FOLDER / "vectors" / f"{name}.json").read_text())


def test_committed_files_are_the_generated_ones():
    committed = {path.relative_to(FOLDER).as_posix(): path.read_text() for path in FOLDER.glob("*/*.json")}
    assert committed == generated_files(), "run `make protocol`"


def test_every_message_type_has_an_example_and_its_own_code():
    assert {type(message) for message in MESSAGES} == set(MESSAGE_TYPES)
    assert len({kind.code for kind in MESSAGE_TYPES.values()}) == len(MESSAGE_TYPES)


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_message_vector_decodes(message):
    decoded = decode_message(unpack(bytes.fromhex(vector("messages")[type(message).__name__]["msgpack"])))
    assert (type(decoded), decoded) == (type(message), message)


def test_share_vector_decodes():
    data = bytes.fromhex(vector("share")["msgpack"])
    assert Assembly(SHARE).add(SharePart(0, 1, 1, data)) == EXAMPLE_SHARE


def test_profile_vector_decodes():
    data = bytes.fromhex(vector("profile")["msgpack"])
    assert Assembly(PROFILE).add(ProfilePart(0, 1, 1, data)) == EXAMPLE_PROFILE


def test_frame_vector_decodes():
    frame = decode_frame(bytes.fromhex(vector("frame")["msgpack"]))
    assert frame[:4] == (7, 5, 0b1011, True)
    assert [decode_message(item) for item in frame.items] == [Supply("f2", 4.0), Adopted(1)]


def test_conversation_opens_by_the_specification_alone():
    conversation = vector("conversation")
    key, nonces, kinds = bytes.fromhex(conversation["key"]), {}, []
    for entry in conversation["datagrams"]:
        datagram, sender, receiver = bytes.fromhex(entry["datagram"]), entry["from"], entry["to"]
        kinds.append(datagram[0])
        if datagram[0] == 0x11:
            header, salt, info = datagram[:25], datagram[1:17], "overlayd 1 greeting"
        else:
            header, salt = datagram[:13], nonces[sender] + nonces[receiver]
            info = f"overlayd 1 frame {sender}\0{receiver}"
            assert header[1:5] == nonces[receiver][:4]
        cipher = AESGCM(HKDF(SHA256(), 32, salt, info.encode()).derive(key))
        plain = cipher.decrypt(header[-12:], datagram[len(header) :], header)
        if datagram[0] == 0x14:
            end = 2 + int.from_bytes(plain[:2])
            assert plain[2:end].hex() == entry["msgpack"]
            plain = plain[end:]
        if datagram[0] in (0x13, 0x14):
            fields = (*struct.unpack_from("!IQQHBI", plain), {"bin": plain[27:].hex()})
            assert fields == tuple(entry["packet"].values())
        else:
            assert plain.hex() == entry["msgpack"]
        if datagram[0] == 0x11:
            nonces[sender] = msgpack.unpackb(plain)[2]
    assert kinds == [0x11] * 3 + [0x12] * 3 + [0x13] * 3 + [0x14]


def test_specification_lists_every_message_and_reason():
    text = "".join(page.read_text() for page in FOLDER.glob("*.md"))
    for kind, about in MESSAGE_TYPES.items():
        row = re.search(rf"^\| {about.code} \| `{kind.__name__}` \|[^|]*\|([^|]*)\|", text, re.MULTILINE)
        assert row, f"{kind.__name__} is not specified"
        fields = [field.split()[0] for field in row[1].split(",")]
        assert fields == [f"**{f}**" if n < about.subject_fields else f for n, f in enumerate(kind._fields)]
    assert [reason for reason in Reason if f"| `{reason}` |" not in text] == []
