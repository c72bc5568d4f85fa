"""Encryption, authentication and replay protection of datagrams."""

from collections.abc import Iterator
from itertools import islice, repeat, takewhile
from operator import add, itemgetter
from struct import Struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from overlayd.wire.errors import Reason, Rejected

VERSION = 1
GREETING = VERSION << 4 | 1
FRAME = VERSION << 4 | 2
DATA = VERSION << 4 | 3
# A data packet behind a frame and its length.
FRAME_AND_DATA = VERSION << 4 | 4
# The unsealed answer to a greeting under another key: this byte and the greeting's epoch.
KEY_HINT = VERSION << 4 | 5
# Sent with a low hop limit, for a router to answer. It holds its number.
HOP_PROBE = VERSION << 4 | 6

EPOCH_BYTES = 16
NONCE_BYTES = 16
INDEX_BYTES = 4
TAG_BYTES = 16
GREETING_HEADER = Struct(f"!B{EPOCH_BYTES}sQ")
FRAME_HEADER = Struct(f"!B{INDEX_BYTES}sQ")
FRAME_OVERHEAD = FRAME_HEADER.size + TAG_BYTES
_HEADER, _BODY = itemgetter(slice(FRAME_HEADER.size)), itemgetter(slice(FRAME_HEADER.size, None))
_NONCE = itemgetter(slice(1, None))
REPLAY_WINDOW = 1024
_WINDOW_MASK = (1 << REPLAY_WINDOW) - 1
# What one AES-GCM key may seal, if no datagram is larger than 2 KiB: RFC 9001, B.1.1.
KEY_LIMIT = 1 << 28
# A session is asked once for a whole batch, so it stops short by more than any batch.
_SPENT_AT = KEY_LIMIT - (1 << 20)

# The overlay keys that a host accepts. It seals under the first.
Keys = tuple[bytes, ...]

# What hosts without a key seal with. It is no secret, which is why such hosts stay on loopback.
PUBLIC_KEY = bytes(32)


def _cipher(key: bytes, salt: bytes, purpose: bytes) -> AESGCM:
    return AESGCM(HKDF(SHA256(), 32, salt, b"overlayd 1 " + purpose).derive(key))


def _seal(cipher: AESGCM, header: bytes, plain: bytes) -> bytes:
    # Both headers end in a counter, so their last twelve bytes never repeat under one key.
    return header + cipher.encrypt(header[-12:], plain, header)


def _open(ciphers: list[AESGCM], header_size: int, datagram: bytes) -> bytes:
    """Moves the cipher that worked to the front, since the next datagram will most likely need it too."""
    header = datagram[:header_size]
    for cipher in ciphers:
        try:
            plain = cipher.decrypt(header[-12:], datagram[header_size:], header)
        except InvalidTag:
            continue
        if cipher is not ciphers[0]:
            ciphers.remove(cipher)
            ciphers.insert(0, cipher)
        return plain
    raise Rejected(Reason.AUTHENTICATION)


class Boot:
    """One run of one host. Greetings are sealed under a key that only this run uses."""

    def __init__(self, keys: Keys, epoch: bytes) -> None:
        self.epoch = epoch
        self._counter = 0
        self.use_keys(keys)

    def use_keys(self, keys: Keys) -> None:
        self.keys = keys
        self._cipher = _cipher(keys[0], self.epoch, b"greeting")

    @property
    def is_spent(self) -> bool:
        return self._counter >= KEY_LIMIT

    def seal(self, plain: bytes) -> bytes:
        self._counter += 1
        return _seal(self._cipher, GREETING_HEADER.pack(GREETING, self.epoch, self._counter), plain)

    def open(self, datagram: bytes) -> tuple[bytes, int, bytes]:
        """The epoch, counter and content of another host's greeting."""
        if len(datagram) < GREETING_HEADER.size + TAG_BYTES:
            raise Rejected(Reason.MALFORMED)
        _, epoch, counter = GREETING_HEADER.unpack_from(datagram)
        ciphers = [_cipher(key, epoch, b"greeting") for key in self.keys]
        return epoch, counter, _open(ciphers, GREETING_HEADER.size, datagram)


class ReplayWindow:
    """Accepts each counter once, in any order within the window."""

    __slots__ = ("_seen", "highest")

    def __init__(self) -> None:
        self.highest = 0
        self._seen = 1

    def admit(self, counter: int) -> bool:
        """Records `counter` and says whether it is the newest so far. Raises if it is not new."""
        behind = self.highest - counter
        if behind < 0:
            self._seen = (self._seen << min(-behind, REPLAY_WINDOW) | 1) & _WINDOW_MASK
            self.highest = counter
            return True
        if behind >= REPLAY_WINDOW or self._seen >> behind & 1:
            raise Rejected(Reason.REPLAY)
        self._seen |= 1 << behind
        return False

    def admit_next(self, count: int) -> None:
        """Records that many counters right after the highest."""
        self._seen = (self._seen << count | (1 << count) - 1) & _WINDOW_MASK
        self.highest += count


class Session:
    """Keys for both directions between two hosts, bound to a fresh nonce from each."""

    def __init__(self, keys: Keys, names: tuple[str, str], nonces: tuple[bytes, bytes]) -> None:
        """`names` and `nonces` are this host's first, then the peer's."""
        local, remote = self.nonces = nonces
        self._names = names
        self.index = local[:INDEX_BYTES]
        self._remote_index = remote[:INDEX_BYTES]
        self.sealed = 0
        self._window = ReplayWindow()
        self.use_keys(keys)

    def use_keys(self, keys: Keys) -> None:
        """The counter and the window carry on, so no datagram is lost and no nonce repeats."""
        local, remote = self.nonces
        own, peer = (name.encode() for name in self._names)
        self._sending = _cipher(keys[0], local + remote, b"frame " + own + b"\0" + peer)
        self._receiving = [_cipher(key, remote + local, b"frame " + peer + b"\0" + own) for key in keys]

    @property
    def wear(self) -> int:
        """The datagrams of the busier direction. An older peer would not renew its own key in time."""
        return max(self.sealed, self._window.highest)

    @property
    def is_spent(self) -> bool:
        """Whether nothing more may be sealed, even though no renewal has succeeded."""
        return self.sealed >= _SPENT_AT

    def seal(self, plain: bytes, kind: int = FRAME) -> bytes:
        self.sealed += 1
        return _seal(self._sending, FRAME_HEADER.pack(kind, self._remote_index, self.sealed), plain)

    def open(self, datagram: bytes) -> tuple[bytes, bool]:
        """The content of a frame, and whether no later one has arrived."""
        plain = _open(self._receiving, FRAME_HEADER.size, datagram)
        # Only after authentication, or a forged counter could move the window.
        return plain, self._window.admit(FRAME_HEADER.unpack_from(datagram)[2])

    # The two below do the same for runs of data. This is the hot path, so `map` does the looping.

    def seal_data(self, packets: list[bytes]) -> list[bytes]:
        headers = list(islice(_data_headers(self._remote_index, self.sealed), len(packets)))
        self.sealed += len(packets)
        return list(map(add, headers, map(self._sending.encrypt, map(_NONCE, headers), packets, headers)))

    def open_data(self, datagrams: list[bytes]) -> list[bytes]:
        """The packets in the leading datagrams that are authentic data, each with the very next counter."""
        are_next = map(bytes.startswith, datagrams, _data_headers(self.index, self._window.highest))
        headers = list(map(_HEADER, datagrams[: sum(takewhile(bool, are_next))]))
        packets: list[bytes] = []
        try:  # noqa: SIM105 (`suppress` costs three calls)
            packets += map(self._receiving[0].decrypt, map(_NONCE, headers), map(_BODY, datagrams), headers)
        except InvalidTag:
            pass  # What has been added before the failure stays.
        self._window.admit_next(len(packets))
        return packets


def _data_headers(index: bytes, last_counter: int) -> Iterator[bytes]:
    return map(FRAME_HEADER.pack, repeat(DATA), repeat(index), range(last_counter + 1, 1 << 64))


def session_index(datagram: bytes) -> bytes:
    if len(datagram) < FRAME_OVERHEAD:
        raise Rejected(Reason.MALFORMED)
    return datagram[1 : 1 + INDEX_BYTES]
