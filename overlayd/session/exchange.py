"""One host's end of all its conversations: datagrams in, messages and news of peers out."""

from collections import Counter
from collections.abc import Callable, Iterator
from heapq import heappush
from itertools import repeat
from struct import Struct

from overlayd.session.channel import Outbox
from overlayd.session.crypto import (
    DATA,
    FRAME,
    FRAME_AND_DATA,
    FRAME_OVERHEAD,
    GREETING,
    HOP_PROBE,
    KEY_HINT,
    VERSION,
    Keys,
    session_index,
)
from overlayd.session.handshake import Handshaker, RandomBytes
from overlayd.session.peer import Address, Datagram, Peer
from overlayd.session.peers import News, Peers
from overlayd.session.setup import SessionSetup
from overlayd.wire.codec import decode_frame, decode_message
from overlayd.wire.errors import Reason, Rejected
from overlayd.wire.messages import Message
from overlayd.wire.routes import PROBE_NUMBER_BYTES, Reached

__all__ = ["Datagram", "Exchange", "News"]

# How long an unhurried message may wait for a datagram that is going its way.
LAZY_DELAY = 0.25
MOST_UNPAID_BYTES = 4096
# IPv6 and UDP.
LARGEST_HEADERS = 48
RIDER_LENGTH = Struct("!H")


class Exchange(Peers):
    def __init__(
        self, name: str, keys: Keys, is_coordinator: bool, random_bytes: RandomBytes, tcp: bool = False
    ) -> None:
        """A host that was told to use `tcp` never tries to get back to UDP."""
        self._handshaker = Handshaker(name, keys, is_coordinator, random_bytes)
        super().__init__(name, is_coordinator, self._handshaker.new_nonce)
        self.rejected: Counter[Reason] = Counter()
        self.sent_messages = 0
        self._unpaid_bytes = 0.0
        # Takes each data packet and the name of its sender.
        self.on_data: Callable[[str, bytes], None] = lambda *_: None
        # Connections that can take no more data for now; the driver keeps this.
        self.congested: set[Address] = set()
        self._session_setup = SessionSetup(self, self._handshaker, wants_udp=not tcp)
        self._to_self = Outbox()
        self._serial = int.from_bytes(random_bytes(4)) >> 1

    def use_keys(self, keys: Keys) -> None:
        if keys != self._handshaker.keys:
            self.key_hint = None
        self._handshaker.use_keys(keys)
        for peer in self.peers.values():
            self.end_former_session(peer)
            if peer.session is not None:
                peer.session.use_keys(keys)

    def serial(self) -> int:
        """A number above all earlier ones. The first is random, so a restart does not repeat them."""
        self._serial += 1
        return self._serial

    def post(self, name: str, message: Message, lazy: bool = False) -> None:
        """Sees that the host learns `message`, unless a later one on its subject overtakes it."""
        if name == self.name:
            if self._to_self.post(message):
                self._to_self.pending.clear()
                self.arrivals.append((name, message))
            return
        peer = self._peer(name)
        if peer.outbox.post(message):
            peer.flush_at = min(peer.flush_at, self.now + LAZY_DELAY if lazy else self.now)
            self._touched[name] = peer

    def retract(self, name: str, message: Message) -> None:
        """Stops repeating whatever was said on the message's subject."""
        if name == self.name:
            self._to_self.retract(message)
        elif peer := self.peers.get(name):
            peer.outbox.retract(message)

    def send_data(self, peer: Peer, packets: list[bytes], size: int) -> None:
        """Seals the packets into datagrams. Control messages ride on the last, as far as `size` allows."""
        session, address = peer.session, peer.address
        assert session is not None and address is not None
        if session.is_spent:
            return
        sent_before = peer.channel.sent_messages
        rider = peer.take_rider(self.now, size - FRAME_OVERHEAD - RIDER_LENGTH.size - len(packets[-1]))
        plain = packets if rider is None else packets[:-1]
        self.outbound += zip(repeat(address), session.seal_data(plain))
        if rider is not None:
            both = RIDER_LENGTH.pack(len(rider)) + rider + packets[-1]
            self.outbound.append((address, session.seal(both, FRAME_AND_DATA)))
            self.sent_messages += peer.channel.sent_messages - sent_before
            self._unpaid_bytes += RIDER_LENGTH.size + len(rider)
            self._touched[peer.name] = peer

    def take_control_bytes(self, most: float) -> float:
        """Some of what control messages have lately put on the wire, for a flow to pay for."""
        owed = min(self._unpaid_bytes, MOST_UNPAID_BYTES)
        self._unpaid_bytes = max(owed - most, 0.0)
        return min(owed, most)

    def retain(self, relevant: Callable[[str, Message], bool]) -> None:
        """Stops repeating what is no longer `relevant` to its addressee."""
        self._to_self.retain(self.name, relevant)
        for name, peer in self.peers.items():
            peer.outbox.retain(name, relevant)

    def last_words(self) -> Iterator[tuple[str, Message]]:
        """The latest message from each host on each subject, for roles that began after it came."""
        return ((name, message) for name in [self.name, *self.peers] for message in self.heard_from(name))

    def heard_from(self, name: str) -> list[Message]:
        """The host's latest message on each subject, in its present session."""
        if name == self.name:
            return list(self._to_self.latest.values())
        return list(self.peers[name].channel.inbox) if name in self.peers else []

    def call_coordinator(self, address: Address) -> None:
        self._session_setup.call_coordinator(address)

    def receive(self, datagram: bytes, source: Address) -> bool:
        """Says whether the datagram was authentic and new."""
        kind = datagram[0] if datagram else VERSION << 4
        try:
            if FRAME <= kind <= FRAME_AND_DATA or kind == HOP_PROBE:
                self._receive_sealed(kind, datagram, source)
            elif kind == GREETING:
                self._session_setup.receive(datagram, source)
            elif kind == KEY_HINT:
                self._session_setup.receive_hint(datagram, source)
                return False
            else:
                raise Rejected(Reason.MALFORMED if kind >> 4 == VERSION else Reason.VERSION)
        except Rejected as rejection:
            self.rejected[rejection.reason] += 1
            return False
        return True

    def open_data(self, datagrams: list[bytes], start: int, source: Address) -> tuple[str, list[bytes]]:
        """A shortcut for a run of data in perfect order: its sender and packets. The rest needs `receive`."""
        first = datagrams[start]
        is_data = len(first) >= FRAME_OVERHEAD and first[0] == DATA
        peer = self._sessions.get(session_index(first)) if is_data else None
        if peer is None or peer.session is None or peer.address != source:
            return "", []
        return peer.name, peer.session.open_data(datagrams[start:])

    def _receive_sealed(self, kind: int, datagram: bytes, source: Address) -> None:
        index = session_index(datagram)
        peer = self._sessions.get(index)
        if peer is None or peer.session is None:
            raise Rejected(Reason.UNKNOWN_SESSION)
        if index != peer.session.index:
            self._receive_late(kind, peer, datagram)
            return
        plain, is_newest = peer.session.open(datagram)
        if is_newest:
            peer.address = source
        if kind == DATA:
            self.on_data(peer.name, plain)
        elif kind == FRAME:
            self._receive_frame(peer, plain)
        elif kind == HOP_PROBE:
            self.post(peer.name, Reached(int.from_bytes(plain[:PROBE_NUMBER_BYTES])))
        else:
            end = _rider_end(plain)
            self._receive_frame(peer, plain[RIDER_LENGTH.size : end])
            self.on_data(peer.name, plain[end:])

    def _receive_late(self, kind: int, peer: Peer, datagram: bytes) -> None:
        """What was on its way when the session was renewed. Its messages are being said again anyway."""
        assert peer.former_session is not None
        plain, _ = peer.former_session.open(datagram)
        if kind in (DATA, FRAME_AND_DATA):
            self.on_data(peer.name, plain if kind == DATA else plain[_rider_end(plain) :])

    def _receive_frame(self, peer: Peer, plain: bytes) -> None:
        frame = decode_frame(plain)
        self._touched[peer.name] = peer
        if peer.receive(frame, self.now) and peer.silent:
            peer.silent = False
            self.arrivals.append((peer.name, News.ANSWERING))
        for item in frame.items:
            try:
                message = decode_message(item)
            except Rejected as rejection:
                # Dropping the whole frame would have the peer repeat its other messages for ever.
                self.rejected[rejection.reason] += 1
                continue
            if message is not None and peer.channel.inbox.accept(frame.number, message):
                self.arrivals.append((peer.name, message))

    def transmit(self) -> list[Datagram]:
        """Everything that is due to be sent, with each peer's messages batched."""
        datagrams, self.outbound = self.outbound, []
        for peer in self._touched.values():
            if peer.take_greeting_turn(self.now):
                datagrams += self._session_setup.greetings(peer)
            elif peer.renewal.review_at <= self.now:
                datagrams += self._session_setup.renewals(peer)
            if peer.address is not None:
                sent_before = peer.channel.sent_messages
                for frame in peer.take_frames(self.now):
                    datagrams.append((peer.address, frame))
                    self._unpaid_bytes += len(frame) + LARGEST_HEADERS
                self.sent_messages += peer.channel.sent_messages - sent_before
            due = peer.deadline()
            if due < peer.scheduled_at:
                peer.scheduled_at = due
                heappush(self._timers, (due, peer.name))
        self._touched.clear()
        return datagrams


def _rider_end(plain: bytes) -> int:
    return RIDER_LENGTH.size + int.from_bytes(plain[: RIDER_LENGTH.size])
