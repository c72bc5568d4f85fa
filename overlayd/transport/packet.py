"""The content of a data datagram: a fixed header, then a unit of a stream or a part of one."""

from struct import Struct

from overlayd.session.crypto import FRAME_OVERHEAD
from overlayd.session.peer import Address

# Channel, packet number, unit number, unit kind, flags, and the sender's clock.
HEADER = Struct("!IQQHBI")
STAMPS_PER_SECOND = 1_000_000
STAMP_RANGE = 1 << 32
PACKET_OVERHEAD = FRAME_OVERHEAD + HEADER.size

# Packet and unit numbers have a random run in their high bits, and count from zero below that.
RUN_SHIFT = 40
# The highest bit stays clear, so that counting never overflows.
_RUN_MASK = (1 << 23) - 1

FIRST = 1
LAST = 2
WHOLE = FIRST | LAST
# No data: the packet number is the next that will be used, which shows up losses at the end of a burst.
MARK = 4
# A mark that is padded, to find out how large a datagram the path takes.
PROBE = 8
# Stands in for a lost packet that will not be sent again.
VOID = 16
# A padded mark, one of several sent back to back. Its kind numbers the train; its unit counts those to come.
TRAIN = 32
# A mark that carries parity for the packets before its number. Its unit counts them, and its kind says
# how many rows of parity they have and which this is.
PARITY = 64
ROW_RANGE = 256

# UDP payloads that fit Ethernet, a WireGuard tunnel, any IPv6 path, and whatever carries control messages.
DATAGRAM_SIZES = (1452, 1392, 1232, 1024)
TRAIN_LENGTHS = (8, 128)


def first_number(serial: int) -> int:
    return (serial & _RUN_MASK) << RUN_SHIFT


def stamp_of(now: float) -> int:
    return int(now * STAMPS_PER_SECOND) % STAMP_RANGE


class OneWayDelay:
    """Follows a flow's delay from its stamps, which wrap. The offset between the two clocks stays in it."""

    def __init__(self) -> None:
        self._offset, self._seconds = 0, 0.0

    def of(self, arrived_at: float, stamp: int) -> float:
        offset, half = stamp_of(arrived_at) - stamp, STAMP_RANGE // 2
        self._seconds += ((offset - self._offset + half) % STAMP_RANGE - half) / STAMPS_PER_SECOND
        self._offset = offset
        return self._seconds


def header_bytes(address: Address) -> int:
    """What IP and UDP or TCP add to a datagram on the wire."""
    return (40 if ":" in address.host else 20) + (34 if address.tcp else 8)
