"""What the kernel knows of a connection's other end, which answers even while its program is slow."""

import asyncio
import socket
from struct import Struct

# Of Linux's struct tcp_info: tcpi_retransmits and tcpi_bytes_acked.
_TCP_INFO = Struct("=2xB117xQ")
# The waits double from 0.2 s at the least, so this many take 25 s or more.
MOST_RETRANSMITS = 7


def progress_of(transport: asyncio.BaseTransport) -> tuple[int, bool]:
    """How many bytes it has acknowledged, and whether it has gone."""
    try:
        sock = transport.get_extra_info("socket")
        info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    except (AttributeError, OSError):
        info = b""
    retransmits, acknowledged = _TCP_INFO.unpack(info.ljust(_TCP_INFO.size, b"\0"))
    return acknowledged, retransmits >= MOST_RETRANSMITS
