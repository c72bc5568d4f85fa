"""However a byte stream is cut up, it gives the same datagrams, and little is held back."""

from random import Random

from overlayd.runtime.net.tcp import LENGTH, Framing
from tests.fuzz.cases import pieces

SAMPLES = [b"".join(LENGTH.pack(size) + b"\x12" * size for size in (1, 0, 29, 300, 1452))]
QUICK_CASES = 300


def check(data):
    framing = Framing()
    datagrams = [d for piece in pieces(data, Random(data), (1, 2, 30, 1500)) for d in framing.feed(piece)]
    assert datagrams == Framing().feed(data)
    rest = bytes(framing.unfinished)
    assert b"".join(LENGTH.pack(len(datagram)) + datagram for datagram in datagrams) + rest == data
    assert len(rest) < LENGTH.size or len(rest) < LENGTH.size + LENGTH.unpack_from(rest)[0]
