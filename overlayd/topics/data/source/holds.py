"""What the consumers at each host still need of a topic, as its source knows it.

A hold lasts while its host's process is heard, and for the retention after that. Named consumers'
bookmarks are kept here because they must outlast their host.
"""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

from overlayd.session.exchange import Exchange
from overlayd.topics.data.sequencing import Position
from overlayd.wire.messages.broker import Bookmarks, Use

MAX_KEPT_BOOKMARKS = 65_536
# Looking through the bookmarks takes a while, and the answer only ever errs toward keeping more.
REVIEW_INTERVAL = 0.05


@dataclass(slots=True)
class _Process:
    """One run of a host."""

    host: str
    boot: bytes | None
    heard_at: float
    needed: Position | None = None


class Holds:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._processes: dict[str, _Process] = {}
        # By host and key, the least lately used first. One without a process is only remembered.
        self._bookmarks: OrderedDict[tuple[str, bytes], tuple[Position, _Process | None]] = OrderedDict()
        self._earliest: tuple[Position, str] | None = None
        self._review_at = -inf

    def note_needed(self, host: str, needed: Position | None) -> None:
        process = self._process(host)
        self._note(needed, host)
        process.needed = needed

    def note_bookmarks(self, host: str, message: Bookmarks, present: Position) -> tuple[Position, ...]:
        """Those that were asked for. A new name begins at the `present`."""
        process, recalled = self._process(host), []
        for key, use, epoch, number in message.entries:
            position, known = Position(epoch, number), self._bookmarks.pop((host, key), None)
            if use == Use.RECALL:
                recalled.append(position := known[0] if known else present)
            if use == Use.REMEMBER:
                self._bookmarks[host, key] = position, None
            elif use != Use.FORGET:
                self._bookmarks[host, key] = position, process
                self._note(position, host)
        while len(self._bookmarks) > MAX_KEPT_BOOKMARKS:
            self._bookmarks.popitem(last=False)
        return tuple(recalled)

    def earliest(self, retention: float) -> tuple[Position, str] | None:
        """Everything after this position is needed, at that host."""
        now = self._exchange.now
        if now >= self._review_at:
            self._review_at = now + REVIEW_INTERVAL
            self.listen(retention)
            needs = [(process.needed, process) for process in self._processes.values()]
            self._earliest = min(
                (
                    (position, process.host)
                    for position, process in (*needs, *self._bookmarks.values())
                    if position and process and now < process.heard_at + retention
                ),
                default=None,
            )
        return self._earliest

    def listen(self, retention: float) -> None:
        """Notes which processes are still there."""
        for host, process in list(self._processes.items()):
            if self._boot(host) == process.boot:
                process.heard_at = max(process.heard_at, self._exchange.heard_at(host))
            elif self._exchange.now >= process.heard_at + retention:
                del self._processes[host]

    def saved(self) -> Iterator[tuple[str, bytes, Position, bool]]:
        """Each bookmark's host, key and position, and whether it holds messages."""
        for (host, key), (position, process) in self._bookmarks.items():
            yield host, key, position, process is not None and process is self._processes.get(host)

    def restore(self, host: str, key: bytes, position: Position, is_holding: bool) -> None:
        self._bookmarks[host, key] = (
            position,
            _Process(host, None, self._exchange.now) if is_holding else None,
        )

    def _note(self, needed: Position | None, host: str) -> None:
        if needed is not None and (self._earliest is None or needed < self._earliest[0]):
            self._earliest = needed, host

    def _boot(self, host: str) -> bytes | None:
        peer = self._exchange.peers.get(host)
        return b"" if host == self._exchange.name else peer.epoch if peer else None

    def _process(self, host: str) -> _Process:
        process, boot = self._processes.get(host), self._boot(host)
        if process is None or process.boot != boot:
            process = self._processes[host] = _Process(host, boot, self._exchange.now)
        process.heard_at = self._exchange.now
        return process
