"""One host's end of all its conversations: datagrams in, messages and news of peers out."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from enum import Enum, auto
from heapq import heappop, heappush
from itertools import islice, repeat
from math import inf
from struct import Struct

from overlayd.wire.channel import Outbox
from overlayd.wire.codec import decode_frame, decode_message
from overlayd.wire.errors import Reason, Rejected
from overlayd.wire.handshake import Handshaker, RandomBytes
from overlayd.wire.messages import Greeting, Message
from overlayd.wire.peer import HEARTBEAT, Address, Peer
from overlayd.wire.routes import PROBE_NUMBER_BYTES, Reached
from overlayd.wire.seal import (
    DATA,
    EPOCH_BYTES,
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

MAX_PEERS = 65536
# How long an unhurried message may wait for a datagram that is going its way.
LAZY_DELAY = 0.25
# Lets the peer's ping arrive first, so that a quiet pair exchanges two datagrams a heartbeat, not four.
FOLLOWER_PING_AFTER = 2 * HEARTBEAT + 0.05
# A timer this late means that this host was not running, and its peers' answers may lie unread.
STALL = 0.2
HINT_GAP = 0.05
RIDER_LENGTH = Struct("!H")

Datagram = tuple[Address, bytes]


class News(Enum):
    CONNECTED = auto()
    SILENT = auto()
    ANSWERING = auto()


class Exchange:
    def __init__(self, name: str, keys: Keys, is_coordinator: bool, random_bytes: RandomBytes) -> None:
        self.name = name
        self.coordinator = name if is_coordinator else None
        self.peers: dict[str, Peer] = {}
        # Whoever feeds a datagram in empties this before feeding the next.
        self.arrivals: deque[tuple[str, Message | News]] = deque()
        self.rejected: Counter[Reason] = Counter()
        self.sent_messages = 0
        self.now = 0.0
        # Takes each data packet and the name of its sender.
        self.on_data: Callable[[str, bytes], None] = lambda *_: None
        # Connections that can take no more data for now; the driver keeps this.
        self.congested: set[Address] = set()
        # Whether the coordinator has said that a live host has this one's name.
        self.is_name_taken = False
        # Who last said that it has another key. Such a hint is not sealed, so it is only ever shown.
        self.key_hint: Address | None = None
        self._hinted_at = -inf
        self._handshaker = Handshaker(name, keys, is_coordinator, random_bytes)
        self._sessions: dict[bytes, Peer] = {}
        self._to_self = Outbox()
        self._touched: dict[str, Peer] = {}
        self._timers: list[tuple[float, str]] = []
        self._datagrams: list[Datagram] = []
        self._serial = int.from_bytes(random_bytes(4)) >> 1

    def use_keys(self, keys: Keys) -> None:
        self._handshaker.use_keys(keys)
        for peer in self.peers.values():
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
        sent_before = peer.channel.sent_messages
        rider = peer.take_rider(self.now, size - FRAME_OVERHEAD - RIDER_LENGTH.size - len(packets[-1]))
        plain = packets if rider is None else packets[:-1]
        self._datagrams += zip(repeat(address), session.seal_data(plain))
        if rider is not None:
            both = RIDER_LENGTH.pack(len(rider)) + rider + packets[-1]
            self._datagrams.append((address, session.seal(both, FRAME_AND_DATA)))
            self.sent_messages += peer.channel.sent_messages - sent_before
            self._touched[peer.name] = peer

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

    def introduce(self, name: str, address: Address) -> None:
        self._peer(name).advertised = address

    def watch(self, name: str, watcher: object, ping_after: float | None = None) -> None:
        """Keeps asking whether the host is there: at the heartbeat, or after `ping_after` without news."""
        peer = self._touched[name] = self._peer(name)
        peer.watchers[watcher] = ping_after or (HEARTBEAT if self.name < name else FOLLOWER_PING_AFTER)
        peer.ping_after = min(peer.watchers.values())

    def unwatch(self, name: str, watcher: object) -> None:
        if peer := self.peers.get(name):
            peer.watchers.pop(watcher, None)
            peer.ping_after = min(peer.watchers.values(), default=inf)
            self._touched[name] = peer

    def is_silent(self, name: str) -> bool:
        peer = self.peers.get(name)
        return peer is not None and peer.silent

    def heard_at(self, name: str) -> float:
        peer = self.peers.get(name)
        return self.now if name == self.name else peer.heard_at if peer else -inf

    def confirmed_at(self, name: str) -> float:
        """A time since which the host has certainly heard from this one."""
        peer = self.peers.get(name)
        return self.now if name == self.name else peer.confirmed_at if peer else -inf

    def round_trip(self, name: str) -> float:
        """0 until one has been measured."""
        peer = self.peers.get(name)
        return peer.round_trip.smoothed if peer else 0.0

    def call_coordinator(self, address: Address) -> None:
        self._datagrams.append((address, self._handshaker.call(self.peers.get(self.coordinator or ""))))

    def receive(self, datagram: bytes, source: Address) -> bool:
        """Says whether the datagram was authentic and new."""
        kind = datagram[0] if datagram else VERSION << 4
        try:
            if FRAME <= kind <= FRAME_AND_DATA or kind == HOP_PROBE:
                self._receive_sealed(kind, datagram, source)
            elif kind == GREETING:
                self._receive_greeting(datagram, source)
            elif kind == KEY_HINT and self._handshaker.is_about_this_boot(datagram):
                self._note_key_hint(source)
                return False
            else:
                raise Rejected(Reason.MALFORMED if kind >> 4 == VERSION else Reason.VERSION)
        except Rejected as rejection:
            self.rejected[rejection.reason] += 1
            if kind == GREETING and rejection.reason is Reason.AUTHENTICATION:
                self._hint_at_key(datagram, source)
            return False
        return True

    def open_data(self, datagrams: list[bytes], start: int, source: Address) -> tuple[str, list[bytes]]:
        """A shortcut for a run of data in perfect order: its sender and packets. The rest needs `receive`."""
        first = datagrams[start]
        is_data = len(first) >= FRAME_OVERHEAD and first[0] == DATA
        peer = self._sessions.get(session_index(first)) if is_data else None
        if peer is None or peer.session is None or peer.address != source:
            return "", []
        return peer.name, peer.session.open_data(islice(datagrams, start, None))

    def _note_key_hint(self, source: Address) -> None:
        """A coordinator that answers has this key, and a hint kept now would be blamed for a later outage."""
        if self.coordinator is None or self.is_silent(self.coordinator):
            self.key_hint = source

    def _hint_at_key(self, greeting: bytes, source: Address) -> None:
        """Only the other side can fix its key. The hint is rare and smaller than the greeting."""
        if self.coordinator == self.name and self.now >= self._hinted_at + HINT_GAP:
            self._hinted_at = self.now
            self._datagrams.append((source, bytes([KEY_HINT]) + greeting[1 : 1 + EPOCH_BYTES]))

    def _receive_sealed(self, kind: int, datagram: bytes, source: Address) -> None:
        peer = self._sessions.get(session_index(datagram))
        if peer is None or peer.session is None:
            raise Rejected(Reason.UNKNOWN_SESSION)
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
            end = RIDER_LENGTH.size + int.from_bytes(plain[: RIDER_LENGTH.size])
            self._receive_frame(peer, plain[RIDER_LENGTH.size : end])
            self.on_data(peer.name, plain[end:])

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

    def _receive_greeting(self, datagram: bytes, source: Address) -> None:
        epoch, counter, greeting = self._handshaker.read(datagram)
        if greeting.name_taken:
            if not self._handshaker.is_own_nonce(greeting.echo, self.peers.get(greeting.name)):
                raise Rejected(Reason.REPLAY)
            self.is_name_taken = True
            return
        # First, so that a recording neither starts a contest nor takes a place among the peers.
        if self._handshaker.is_stale(greeting, self.peers.get(greeting.name)):
            raise Rejected(Reason.REPLAY)
        if self.coordinator == self.name and self._is_contested(epoch, greeting, source):
            return
        if greeting.name not in self.peers and len(self.peers) >= MAX_PEERS:
            raise Rejected(Reason.TOO_MANY_PEERS)
        peer = self._touched[greeting.name] = self._peer(greeting.name)
        if epoch == peer.epoch:
            if counter <= peer.last_greeting:
                raise Rejected(Reason.REPLAY)
            peer.last_greeting = counter
        if greeting.echo is None:
            self._datagrams.append((source, self._handshaker.reply(peer, greeting)))
            return
        session = self._handshaker.session_from(peer, greeting)
        if session is not peer.session:
            if session.index in self._sessions:
                return  # Two nonces that start alike; the next try has a new one.
            self._end_session(peer)
            self._sessions[session.index] = peer
            peer.epoch, peer.last_greeting, peer.address = epoch, counter, source
            peer.begin_session(session, greeting.final, self.now)
            if greeting.coordinator and self.coordinator != self.name:
                self.coordinator = peer.name
            self.arrivals.append((peer.name, News.CONNECTED))
        if not greeting.final:
            self._datagrams.append((source, self._handshaker.final(peer.name, session)))

    def _is_contested(self, epoch: bytes, greeting: Greeting, source: Address) -> bool:
        """A new boot gets a member's name only once the old one has failed to answer."""
        peer = self.peers.get(greeting.name)
        is_taken: bool | None = greeting.name == self.name
        if peer is not None and epoch != peer.epoch:
            is_taken = peer.is_still_there(self.now)
            self._touched[peer.name] = peer
        if is_taken:
            self._datagrams.append((source, self._handshaker.refusal(greeting)))
            raise Rejected(Reason.NAME_TAKEN)
        return is_taken is None

    @property
    def deadline(self) -> float:
        return self._timers[0][0] if self._timers else inf

    def run_timers(self) -> None:
        while self._timers and self._timers[0][0] <= self.now:
            due, name = heappop(self._timers)
            peer = self.peers.get(name)
            if peer is None or peer.scheduled_at != due:
                continue
            peer.scheduled_at = inf
            if peer.forget_at <= self.now:
                self._end_session(self.peers.pop(name))
                self._touched.pop(name, None)
                continue
            self._touched[name] = peer
            if self.now - due > STALL:
                peer.excuse(self.now)
            if peer.silent_at <= self.now:
                peer.silent = True
                self.arrivals.append((name, News.SILENT))

    def transmit(self) -> list[Datagram]:
        """Everything that is due to be sent, with each peer's messages batched."""
        datagrams, self._datagrams = self._datagrams, []
        for peer in self._touched.values():
            if peer.take_greeting_turn(self.now):
                datagrams += self._greetings(peer)
            if peer.address is not None:
                sent_before = peer.channel.sent_messages
                datagrams += [(peer.address, frame) for frame in peer.take_frames(self.now)]
                self.sent_messages += peer.channel.sent_messages - sent_before
            due = peer.deadline()
            if due < peer.scheduled_at:
                peer.scheduled_at = due
                heappush(self._timers, (due, peer.name))
        self._touched.clear()
        return datagrams

    def _greetings(self, peer: Peer) -> list[Datagram]:
        if peer.session is not None and peer.address is not None and not peer.is_lost(self.now):
            return [(peer.address, self._handshaker.final(peer.name, peer.session))]
        addresses = dict.fromkeys((peer.advertised, peer.address))
        if peer.advertised is not None and peer.needs_tcp(self.now):
            addresses[peer.advertised._replace(tcp=True)] = None
        return [(address, self._handshaker.opening(peer)) for address in addresses if address is not None]

    def _peer(self, name: str) -> Peer:
        peer = self.peers.get(name)
        if peer is None:
            peer = self.peers[name] = Peer(name, self._handshaker.new_nonce(), self.now)
        return peer

    def _end_session(self, peer: Peer) -> None:
        if peer.session is not None:
            del self._sessions[peer.session.index]
