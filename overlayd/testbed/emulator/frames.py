"""Packet sockets that take frames from an interface, and put them on another."""

import mmap
import socket
from collections.abc import Iterator
from struct import Struct, pack

# From linux/if_ether.h and if_packet.h. The virtio header keeps a frame's unfinished checksum valid.
_ALL_PROTOCOLS, _SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _VNET_HEADER = 3, 263, 5, 6, 10, 15
_IGNORE_OUTGOING, _TPACKET_V2, _SO_TIMESTAMPNS = 23, 1, 35
_VNET_BYTES, _ETHERNET_BYTES = 10, 14
# After a slot's status: the frame's length and offset, and the seconds and nanoseconds of its arrival.
_SLOT = Struct("=8xIH2xII")
_COUNTS = Struct("=II")
_IS_FILLED = 1
_SLOT_BYTES, _BLOCK_SLOTS = 2048, 32
_SEND_BUFFER_BYTES = 4 << 20

# What a frame has before its IP packet.
HEADER_BYTES = _VNET_BYTES + _ETHERNET_BYTES


def open_exit(interface: str) -> socket.socket:
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.setsockopt(_SOL_PACKET, _VNET_HEADER, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    sock.bind((interface, 0))
    sock.setblocking(False)
    return sock


class Entry:
    """The kernel times each frame and writes it to shared memory, so reading takes no system call."""

    def __init__(self, interface: str, slots: int) -> None:
        blocks = -(-slots // _BLOCK_SLOTS)
        self.socket = sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        for option, value in ((_VNET_HEADER, 1), (_IGNORE_OUTGOING, 1), (_VERSION, _TPACKET_V2)):
            sock.setsockopt(_SOL_PACKET, option, value)
        block_bytes = _BLOCK_SLOTS * _SLOT_BYTES
        sock.setsockopt(
            _SOL_PACKET, _RX_RING, pack("=IIII", block_bytes, blocks, _SLOT_BYTES, blocks * _BLOCK_SLOTS)
        )
        self._ring = mmap.mmap(sock.fileno(), blocks * block_bytes)
        # Each is read and written in one step, since the kernel uses them meanwhile.
        self._statuses = memoryview(self._ring).cast("I")[:: _SLOT_BYTES // 4]
        self._slot = 0
        sock.bind((interface, _ALL_PROTOCOLS))

    def frames(self, most: int) -> Iterator[tuple[float, bytes]]:
        """Those that wait, each with its arrival by the wall clock."""
        ring, statuses = self._ring, self._statuses
        for _ in range(most):
            slot = self._slot
            if not statuses[slot] & _IS_FILLED:
                return
            at = slot * _SLOT_BYTES
            length, offset, seconds, nanoseconds = _SLOT.unpack_from(ring, at)
            frame = ring[at + offset - _VNET_BYTES : at + offset + length]
            statuses[slot], self._slot = 0, (slot + 1) % len(statuses)
            yield seconds + nanoseconds / 1e9, frame

    def overflows(self) -> int:
        """Frames that found the ring full, since the last call."""
        return int(_COUNTS.unpack(self.socket.getsockopt(_SOL_PACKET, _STATISTICS, _COUNTS.size))[1])
