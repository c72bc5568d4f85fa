"""The hosts that one host knows: their sessions, who watches them, and when each needs attention."""

from collections import deque
from collections.abc import Callable, Iterable
from enum import Enum, auto
from heapq import heappop
from math import inf

from overlayd.session.crypto import Session
from overlayd.session.peer import HEARTBEAT, Address, Datagram, Peer
from overlayd.wire.messages import Message

# Lets the peer's ping arrive first, so that a quiet pair exchanges two datagrams a heartbeat, not four.
FOLLOWER_PING_AFTER = 2 * HEARTBEAT + 0.05
# A timer this late means that this host was not running, and its peers' answers may lie unread.
STALL = 0.2
# A coordinator has too many peers to look through them for every wait.
LONGEST_VALID = 0.1


class News(Enum):
    CONNECTED = auto()
    SILENT = auto()
    ANSWERING = auto()


class Peers:
    def __init__(self, name: str, is_coordinator: bool, new_nonce: Callable[[], bytes]) -> None:
        self.name = name
        self.coordinator = name if is_coordinator else None
        self.peers: dict[str, Peer] = {}
        self.now = 0.0
        # Whoever feeds a datagram in empties this before feeding the next.
        self.arrivals: deque[tuple[str, Message | News]] = deque()
        # What is ready for the next transmission.
        self.outbound: list[Datagram] = []
        # Whether the coordinator has said that a live host has this one's name.
        self.is_name_taken = False
        # Who last said that it has another key. Such a hint is not sealed, so it is only ever shown.
        self.key_hint: Address | None = None
        self._new_nonce = new_nonce
        self._sessions: dict[bytes, Peer] = {}
        self._touched: dict[str, Peer] = {}
        self._timers: list[tuple[float, str]] = []
        self._longest, self._longest_until = 0.0, -inf

    def touch(self, name: str) -> Peer:
        """The peer, which the next transmission will attend to."""
        peer = self._touched[name] = self._peer(name)
        return peer

    def introduce(self, name: str, address: Address) -> None:
        self._peer(name).advertised = address

    def watch(self, name: str, watcher: object, ping_after: float | None = None) -> None:
        """Keeps asking whether the host is there: at the heartbeat, or after `ping_after` without news."""
        peer = self.touch(name)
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

    def least_round_trip(self, name: str) -> float:
        """Without queues. 0 until one has been measured."""
        peer = self.peers.get(name)
        return peer.round_trip.least if peer else 0.0

    def expected_round_trip(self, name: str) -> float:
        """A cautious guess until one has been measured."""
        peer = self.peers.get(name)
        return peer.expected_round_trip if peer else 0.0

    def longest_round_trip(self, names: Iterable[str] | None = None) -> float:
        """Of those that have been measured, to these hosts or to any."""
        if names is not None:
            return max(map(self.round_trip, names), default=0.0)
        if self.now >= self._longest_until:
            self._longest, self._longest_until = self.longest_round_trip(self.peers), self.now + LONGEST_VALID
        return self._longest

    def stretch(self, wait: float, round_trips: float, names: Iterable[str] | None = None) -> float:
        """A wait that suits short paths, or that many of the longest round trip if this is more."""
        return max(wait, round_trips * self.longest_round_trip(names))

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
                self._end_sessions(self.peers.pop(name))
                self._touched.pop(name, None)
                continue
            self._touched[name] = peer
            if self.now - due > STALL:
                peer.excuse(self.now)
            if peer.silent_at <= self.now:
                peer.silent = True
                self.arrivals.append((name, News.SILENT))

    def index_session(self, peer: Peer, session: Session, is_same_boot: bool) -> bool:
        """Readies the peer for its next session, unless that one's index is taken."""
        if session.index in self._sessions:
            return False
        if is_same_boot:
            self.end_former_session(peer)
            peer.former_session = peer.session
        else:
            self._end_sessions(peer)
        self._sessions[session.index] = peer
        return True

    def end_former_session(self, peer: Peer) -> None:
        if peer.former_session is not None:
            del self._sessions[peer.former_session.index]
            peer.former_session = None

    def _end_sessions(self, peer: Peer) -> None:
        self.end_former_session(peer)
        if peer.session is not None:
            del self._sessions[peer.session.index]

    def _peer(self, name: str) -> Peer:
        peer = self.peers.get(name)
        if peer is None:
            peer = self.peers[name] = Peer(name, self._new_nonce(), self.now)
        return peer
