"""The 188-byte transport packet (ISO/IEC 13818-1, 2.4.3), and the PES packets that it carries."""

from typing import Final

PACKET: Final = 188
DATAGRAM: Final = 7 * PACKET
SYNC: Final = b"\x47"
NULL_PID: Final = 0x1FFF

# In the second byte.
DAMAGED: Final = 0x80
UNIT_START: Final = 0x40
# In the fourth byte.
SCRAMBLED: Final = 0xC0
HAS_ADAPTATION: Final = 0x20
HAS_PAYLOAD: Final = 0x10
COUNTER: Final = 0x0F
# In the flags of the adaptation field.
DISCONTINUITY: Final = 0x80
RANDOM_ACCESS: Final = 0x40
HAS_PCR: Final = 0x10

START_CODE: Final = b"\0\0\1"
# Of video, with no length and no timestamp. The last byte of any PES header's first nine counts the rest.
BARE_PES_HEADER: Final = START_CODE + b"\xe0\0\0\x80\0\0"


def pid_at(data: bytes, at: int) -> int:
    return (data[at] & 0x1F) << 8 | data[at + 1]


def payload(data: bytes, at: int) -> bytes:
    if not data[at + 3] & HAS_PAYLOAD:
        return b""
    header = 5 + data[at + 4] if data[at + 3] & HAS_ADAPTATION else 4
    return data[at + header : at + PACKET]


def clock_only(data: bytes) -> bytes:
    """A packet with nothing but the first PCR among these packets; empty if they have none."""
    for at in range(0, len(data) - PACKET + 1, PACKET):
        if data[at + 3] & HAS_ADAPTATION and data[at + 4] >= 7 and data[at + 5] & HAS_PCR:
            control = HAS_ADAPTATION | data[at + 3] & COUNTER
            flags = data[at + 5] & (DISCONTINUITY | HAS_PCR)
            header = bytes([data[at + 1] & 0x1F, data[at + 2], control, PACKET - 5, flags])
            return (SYNC + header + data[at + 6 : at + 12]).ljust(PACKET, b"\xff")
    return b""


def is_stuffed(packet: bytes) -> bool:
    """Of a packet with an adaptation field. Only the last one of a PES packet needs to be."""
    field = packet[5 : 5 + packet[4]]
    return field in (b"", b"\0", b"\0\xff") or field.endswith(b"\xff\xff")


def without_length(header: bytes) -> bytes:
    """A video PES packet with this header runs on until the next."""
    return header[:4] + b"\0\0" + header[6:]


def unpack(data: bytes) -> tuple[bytes, bytes]:
    """The first PES header in these packets, and all their video."""
    parts: list[list[bytes]] = [[]]
    for at in range(0, len(data), PACKET):
        # A packet may be sent twice.
        if data[at : at + PACKET] != data[at - PACKET : at]:
            if data[at + 1] & UNIT_START:
                parts.append([])
            parts[-1].append(payload(data, at))
    rest, *begun = map(b"".join, parts)
    cut = [(pes[: 9 + pes[8]], pes[9 + pes[8] :]) for pes in begun if len(pes) > 8]
    return cut[0][0] if cut else b"", rest + b"".join(video for _, video in cut)


def pack(pid: int, data: bytes, starts: bool = True, flags: int = 0) -> bytes:
    """Packets whose counters begin at 0. The first has `flags` in its adaptation field."""
    packets: list[bytes] = []
    at = 0
    while at < len(data):
        part = data[at : at + PACKET - (6 if flags else 4)]
        room = PACKET - 4 - len(part)
        field = bytes([room - 1, flags]).ljust(room, b"\xff")[:room] if room else b""
        control = HAS_PAYLOAD | (HAS_ADAPTATION if room else 0) | len(packets) & COUNTER
        first = UNIT_START if starts and not at else 0
        packets.append(SYNC + bytes([first | pid >> 8, pid & 0xFF, control]) + field + part)
        at, flags = at + len(part), 0
    return b"".join(packets)
