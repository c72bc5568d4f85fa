"""At every relay: one flow's queue, which drops whole frames when they would wait too long."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from overlayd.streams.data.mpegts import kinds
from overlayd.streams.data.mpegts.kinds import FRAMES, KEY, OPAQUE, ROLE, START, TRACK
from overlayd.streams.data.mpegts.packets import clock_only
from overlayd.transport.backlog import MAX_BACKLOG_BYTES, UNIT_COST, Backlog, Cause, Unit

# By role: the share of the latency within which a frame must be through, or else it is not begun.
PATIENCE = {kinds.NULL: 0.125, kinds.DISPOSABLE: 0.25, kinds.REFERENCE: 0.5, KEY: 0.75, kinds.CLOCK: 0.75}
# When the rate collapses even a begun frame is given up, in time for a burst of audio behind it.
LAST_CHANCE = 0.95
AUDIO_BURST_BYTES = 4096


@dataclass(slots=True)
class _Frame:
    size: int = 0
    queued: int = 0
    role: int = KEY


@dataclass(slots=True)
class _Track:
    """The defaults let a backlog that starts within a frame or a group pass on what comes."""

    # The frame at the tail of the queue, and the size of the last whole one of each role.
    arriving: _Frame = field(default_factory=_Frame)
    sizes: dict[int, int] = field(default_factory=dict)
    keys_queued: int = 0
    # The frame at the head, and why it is being dropped.
    leaving: _Frame = field(default_factory=_Frame)
    dropping: Cause | None = None
    # Why this group, and why the previous one, lacks a frame that others need.
    broken: Cause | None = None
    was_broken: Cause | None = None


class _Entry(NamedTuple):
    place: int
    arrival: float
    unit: Unit
    frame: _Frame | None


class FrameBacklog(Backlog):
    def __init__(self, latency: float) -> None:
        super().__init__(latency)
        # One FIFO in two parts, so that overflow finds the oldest video without a search.
        self._essential: deque[_Entry] = deque()
        self._optional: deque[_Entry] = deque()
        self._essential_bytes = 0
        self._pushed = 0
        self._tracks: defaultdict[int, _Track] = defaultdict(_Track)

    def push(self, units: list[Unit], now: float) -> None:
        for unit in units:
            _, kind, data = unit
            self._pushed += 1
            self.size += len(data) + UNIT_COST
            if kind & ROLE <= OPAQUE:
                self._essential.append(_Entry(self._pushed, now, unit, None))
                self._essential_bytes += len(data)
            else:
                frame = self._measure(kind, len(data)) if kind & ROLE in FRAMES else None
                self._optional.append(_Entry(self._pushed, now, unit, frame))
        while self.size > MAX_BACKLOG_BYTES:
            self._drop_oldest(self._optional or self._essential, Cause.OVERFLOW)

    def pop(self, now: float, bytes_per_second: float) -> Unit | None:
        self.expire(now)
        while self.size:
            unit: Unit | None
            if self._optional and not (self._essential and self._essential[0] < self._optional[0]):
                entry = self._take(self._optional)
                unit = self._thin(entry, now - entry.arrival, bytes_per_second)
            else:
                entry = self._take(self._essential)
                unit = entry.unit
            if unit:
                self.waited = now - entry.arrival
                return unit
        return None

    def expire(self, now: float) -> None:
        for queue in self._optional, self._essential:
            while queue and now - queue[0].arrival > self.latency:
                self._drop_oldest(queue, Cause.RATE)

    def is_worth_repairing(self, kind: int, now: float) -> bool:
        if kind & ROLE <= OPAQUE:
            return True
        wait = max(
            (now - queue[0].arrival for queue in (self._optional, self._essential) if queue), default=0
        )
        return wait <= PATIENCE.get(kind & ROLE, 0) * self.latency

    def _measure(self, kind: int, size: int) -> _Frame:
        track = self._tracks[kind & TRACK]
        if kind & START:
            track.sizes[track.arriving.role] = track.arriving.size
            track.arriving = _Frame(role=kind & ROLE)
            track.keys_queued += kind & ROLE == KEY
        track.arriving.size += size
        track.arriving.queued += size
        return track.arriving

    def _take(self, queue: deque[_Entry]) -> _Entry:
        entry = queue.popleft()
        size = len(entry.unit[2])
        self.size -= size + UNIT_COST
        if entry.frame:
            entry.frame.queued -= size
        elif queue is self._essential:
            self._essential_bytes -= size
        return entry

    def _drop_oldest(self, queue: deque[_Entry], cause: Cause) -> None:
        entry = self._take(queue)
        kind = entry.unit[1]
        if entry.frame:
            track = self._tracks[kind & TRACK]
            if kind & START:
                _begin(track, entry.frame, kind)
            _give_up(track, kind, cause)
        self.drops[cause, kinds.label(kind)] += 1

    def _thin(self, entry: _Entry, wait: float, rate: float) -> Unit | None:
        """What is sent for an optional unit: itself, its PCR or nothing."""
        number, kind, data = entry.unit
        patience = PATIENCE.get(kind & ROLE, 0) * self.latency
        if not entry.frame:
            if wait <= patience:
                return entry.unit
            self.drops[Cause.RATE, kinds.label(kind)] += 1
            return None
        track = self._tracks[kind & TRACK]
        if kind & START:
            _begin(track, entry.frame, kind)
            if kind & ROLE == kinds.REFERENCE and not track.keys_queued:
                # With no key frame to make way for, a cut would only leave the link idle for longer.
                patience = PATIENCE[KEY] * self.latency
            if not track.dropping and wait + self._bytes_to_finish(track) / rate > patience:
                _give_up(track, kind, Cause.RATE)
        burst = min(self._essential_bytes, AUDIO_BURST_BYTES)
        if wait + (len(data) + burst) / rate > LAST_CHANCE * self.latency:
            _give_up(track, kind, Cause.RATE)
        if not track.dropping:
            if track.was_broken and kind & ROLE == KEY:
                return number, kind | kinds.RESUMED, data
            return entry.unit
        self.drops[track.dropping, kinds.label(kind)] += 1
        if wait <= PATIENCE[kinds.CLOCK] * self.latency and (clock := clock_only(data)):
            return number, kind & (TRACK | kinds.MORE) | kinds.CLOCK, clock
        return None

    def _bytes_to_finish(self, track: _Track) -> int:
        """Those of its frame, and those still owed to the frames begun on other tracks."""
        frame = track.leaving
        size = max(frame.size, track.sizes.get(frame.role, 0)) if frame is track.arriving else frame.size
        others = (other for other in self._tracks.values() if other is not track and not other.dropping)
        return size + sum(other.leaving.queued for other in others)


def _begin(track: _Track, frame: _Frame, kind: int) -> None:
    if kind & ROLE == KEY:
        track.keys_queued -= 1
        track.was_broken, track.broken = track.broken, None
    track.leaving = frame
    track.dropping = track.broken or (track.was_broken if kinds.is_leading(kind) else None)


def _give_up(track: _Track, kind: int, cause: Cause) -> None:
    if not track.dropping:
        track.dropping = cause
        if kind & ROLE != kinds.DISPOSABLE:
            track.broken = cause
