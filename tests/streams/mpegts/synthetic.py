"""Transport streams with real headers and no real pictures."""

from collections import Counter
from itertools import pairwise

PMT_PID, VIDEO, AUDIO = 0x1000, 0x100, 0x101
H264, HEVC, MPEG2, AAC = 0x1B, 0x24, 0x02, 0x0F
NULL = b"\x47\x1f\xff\x10".ljust(188, b"\xff")

# H.264 NAL units: an IDR picture, an I picture behind a recovery point, a P and an unreferenced B picture.
IDR = b"\0\0\1\x65\x88"
RECOVERY = b"\0\0\1\x06\x06\x01\xc4\x80\0\0\1\x41\x88"
P = b"\0\0\1\x41\x9a"
B = b"\0\0\1\x01\x9e"


def section(table: int, number: int, body: bytes, version: int = 0) -> bytes:
    data = bytes([table]) + (0xB000 | len(body) + 9).to_bytes(2) + number.to_bytes(2)
    data += bytes([0xC1 | version << 1, 0, 0]) + body
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return data + crc.to_bytes(4)


class Muxer:
    def __init__(self) -> None:
        self._counters: Counter[int] = Counter()

    def packets(self, pid: int, data: bytes, pcr: bool = False) -> bytes:
        out = b""
        while data:
            field = b"\x07\x10\0\0\0\1\x7e\0" if pcr and not out else b""
            control = (0x30 if field else 0x10) | self._counters[pid] % 16
            self._counters[pid] += 1
            header = b"\x47" + (pid | (0 if out else 0x4000)).to_bytes(2) + bytes([control]) + field
            out += (header + data[: 188 - len(header)]).ljust(188, b"\xff")
            data = data[188 - len(header) :]
        return out

    def pat(self, *pids: int) -> bytes:
        body = b"".join(n.to_bytes(2) + (0xE000 | pid).to_bytes(2) for n, pid in enumerate(pids, 1))
        return self.packets(0, b"\0" + section(0, 1, body))

    def pmt(self, streams: dict[int, int], number: int = 1, version: int = 0, padding: int = 0) -> bytes:
        body = b"\xe1\0" + (0xF000 | padding).to_bytes(2) + bytes(padding)
        body += b"".join(bytes([t]) + (0xE000 | pid).to_bytes(2) + b"\xf0\0" for pid, t in streams.items())
        return self.packets(PMT_PID + number - 1, b"\0" + section(2, number, body, version))

    def tables(self, video: int = H264) -> bytes:
        return self.pat(PMT_PID) + self.pmt({VIDEO: video, AUDIO: AAC})

    def frame(
        self, start: bytes, size: int = 100, pts: int = 0, pid: int = VIDEO, pcr: bool = False
    ) -> bytes:
        stamp = 0x21_0001_0001 | (pts >> 30) << 33 | (pts >> 15 & 0x7FFF) << 17 | (pts & 0x7FFF) << 1
        pes = b"\0\0\1\xe0\0\0\x80\x80\5" + stamp.to_bytes(5) + start
        return self.packets(pid, pes.ljust(size, b"\xaa"), pcr)

    def audio(self) -> bytes:
        return self.packets(AUDIO, b"\0\0\1\xc0")


def counter_jumps(stream: bytes, pid: int = VIDEO) -> int:
    controls = [stream[at + 3] for at in range(0, len(stream), 188) if pid_of(stream[at : at + 3]) == pid]
    return sum((new - old) % 16 != new >> 4 & 1 for old, new in pairwise(controls))


def pid_of(packet: bytes) -> int:
    return int.from_bytes(packet[1:3]) & 0x1FFF


def rtp(content: bytes, sources: int = 0, extension: int = 0, padding: int = 0, type_: int = 33) -> bytes:
    """What it adds is made to look like sync bytes."""
    header = bytes([0x80 | 0x20 * bool(padding) | 0x10 * bool(extension) | sources, type_])
    header += b"\x47" * (10 + 4 * sources)
    if extension:
        header += b"\xbe\xde" + extension.to_bytes(2) + b"\x47" * 4 * extension
    return header + content + (bytes(padding - 1) + bytes([padding]) if padding else b"")
