"""The same video in other legal PES packets than ffmpeg's, which hold one frame each."""

from itertools import accumulate, pairwise
from random import Random

from tests.streams.mpegts.synthetic import VIDEO, pid_of

# For each way: where PES packets begin, given where frames do; and whether their headers give a length.
WAYS = {
    "spilled": (lambda starts, draw: [max(at - draw.randrange(400), 0) for at in starts], False),
    "split-start-codes": (lambda starts, draw: [at + draw.randrange(7) for at in starts], False),
    "three-in-one": (lambda starts, draw: starts[::3], False),
    "three-in-one-bounded": (lambda starts, draw: starts[::3], True),
    "one-over-several": (lambda starts, draw: [*starts, *range(0, starts[-1], 997)], True),
    "fixed-size": (lambda starts, draw: range(0, starts[-1], 2010), True),
}


def transport(pes: bytes, counter: int, draw: Random) -> list[bytes]:
    """Now and then a packet is nearly empty, so that even headers are split."""
    out = []
    while pes:
        size = min(len(pes), draw.randrange(1, 20) if draw.random() < 0.02 else 184)
        field = (bytes([max(183 - size, 0), 0]) + b"\xff" * 184)[: 184 - size]
        header = [0x47, 1 if out else 0x41, 0, (0x30 if field else 0x10) | (counter + len(out)) % 16]
        out.append(bytes(header) + field + pes[:size])
        pes = pes[size:]
    return out


def remux(stream: bytes, way: str) -> bytes:
    frames, others = [], [b""]
    for at in range(0, len(stream), 188):
        packet = stream[at : at + 188]
        if pid_of(packet) != VIDEO:
            others[-1] += packet
        elif packet[3] & 0x10:
            if packet[1] & 0x40:
                frames.append(b"")
                others.append(b"")
            frames[-1] += packet[5 + packet[4] if packet[3] & 0x20 else 4 :]
    contents = [frame[9 + frame[8] :] for frame in frames]
    video, starts = b"".join(contents), [0, *accumulate(map(len, contents[:-1]))]
    cut, is_bounded = WAYS[way]
    draw, out, counter, frame = Random(1), [], 0, 0
    for begin, end in pairwise(sorted({0, *cut(starts, draw), len(video)})):
        header = b"\x80\0\0"
        if frame < len(starts) and starts[frame] < end:
            header = frames[frame][6 : 9 + frames[frame][8]]
        while frame < len(starts) and starts[frame] < end:
            out.append(others[frame])
            frame += 1
        length = len(header) + end - begin
        length *= is_bounded and length < 1 << 16
        packets = transport(b"\0\0\1\xe0" + length.to_bytes(2) + header + video[begin:end], counter, draw)
        out += packets
        counter += len(packets)
    return b"".join(out) + others[-1]
