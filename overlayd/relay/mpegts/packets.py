"""The 188-byte transport packet (ISO/IEC 13818-1, 2.4.3), and finding it in a stream of bytes."""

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
HAS_PCR: Final = 0x10

# One byte in 256 looks like a sync byte, so it takes several in step to trust them again.
SYNCS_TO_LOCK: Final = 3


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


def end_of_hevc_sequence(pid: int, counter: int) -> bytes:
    """A packet whose PES packet holds only an end-of-sequence NAL unit."""
    pes = b"\0\0\1\xe0\0\x08\x80\0\0" + b"\0\0\1\x48\1"
    header = [UNIT_START | pid >> 8, pid & 0xFF, HAS_ADAPTATION | HAS_PAYLOAD | counter]
    return (SYNC + bytes([*header, PACKET - 5 - len(pes), 0])).ljust(PACKET - len(pes), b"\xff") + pes


class Aligner:
    """Turns arbitrary chunks into whole packets, skipping what lies between them."""

    def __init__(self) -> None:
        self._rest = b""
        self._locked = True

    def feed(self, data: bytes) -> bytes:
        data = self._rest + data
        runs = []
        at = 0
        while True:
            if self._locked:
                syncs = data[at : len(data) - PACKET + 1 : PACKET] if len(data) >= PACKET else b""
                end = at + PACKET * (len(syncs) - len(syncs.lstrip(SYNC)))
                runs.append(data[at:end])
                at = end
                if data[at : at + 1] in (b"", SYNC):
                    break
            at = data.find(SYNC, at)
            if at < 0:
                at, self._locked = len(data), False
                break
            syncs = data[at : at + PACKET * SYNCS_TO_LOCK : PACKET]
            self._locked = syncs == SYNC * SYNCS_TO_LOCK
            if syncs.lstrip(SYNC):
                at += 1
            elif not self._locked:
                break
        self._rest = data[at:]
        return b"".join(runs)
