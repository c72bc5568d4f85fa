"""The tracing of one path: which hop to ask next, and which probe an answer belongs to."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import ip_address
from math import inf

from overlayd.measurement.routes.hop import PEER, Hop
from overlayd.session.crypto import FRAME_HEADER
from overlayd.session.peer import Address
from overlayd.wire.routes import MAX_HOP_LIMIT, MAX_ROUTERS

# A quote of this length holds enough ciphertext that only someone who saw the probe can give it.
PROOF_BYTES = FRAME_HEADER.size + 8
MAX_UNANSWERED = 64
# The longest that news waits for the other hops to be checked, so that one change makes one report.
MAX_HOLD = 5.0
BUSY_FOR = 1.2

Routers = tuple[tuple[int, bytes], ...]


@dataclass(slots=True)
class Probe:
    number: int
    hop_limit: int
    datagram: bytes
    expires_at: float
    # Who has answered without quoting enough to prove that it was to this probe.
    unproven_router: str | None = None


class Answers:
    """Who has lately answered this host, on any path. Routers ration their answers by source."""

    def __init__(self) -> None:
        self._latest: deque[tuple[float, int, str]] = deque(maxlen=256)

    def note(self, hop_limit: int, router: str, now: float) -> None:
        if router != PEER:
            self._latest.append((now, hop_limit, router))

    def excuse(self, hop_limit: int, hop: Hop, now: float) -> bool:
        return any(
            router in hop.addresses if hop.addresses else distance == hop_limit
            for at, distance, router in self._latest
            if at > now - BUSY_FOR
        )


class Trace:
    """One probe is out at a time: a router may quote none of the payload, and all have the same ports."""

    def __init__(self, address: Address, answers: Answers, jitter: Callable[[], float], now: float) -> None:
        self.address = address
        self.hops = [Hop()]
        # When to call `expire` if a probe is out, and else when to send one.
        self.due = now
        self.awaited: Probe | None = None
        self._answers = answers
        self._jitter = jitter
        self._unanswered: deque[Probe] = deque(maxlen=MAX_UNANSWERED)
        self._reported: Routers | None = None
        self._report_by = inf

    @property
    def next_hop_limit(self) -> int:
        return 1 + min(range(len(self.hops)), key=lambda index: self.hops[index].due)

    def note_sent(self, probe: Probe) -> None:
        self._unanswered.append(probe)
        self.awaited, self.due = probe, probe.expires_at

    def note_arrival(self, number: int, now: float) -> None:
        for probe in self._unanswered:
            if probe.number == number:
                self._take_proof(probe, PEER, now)
                return

    def note_expiry(self, router: str, quote: bytes, now: float) -> None:
        """A router says that it dropped a datagram which began with `quote`. Padding may follow."""
        if len(quote) < PROOF_BYTES:
            if self.awaited is not None and self.awaited.datagram.startswith(quote):
                self.awaited.unproven_router = router
            return
        for probe in self._unanswered:
            if probe.datagram[:PROOF_BYTES] == quote[:PROOF_BYTES]:
                self._take_proof(probe, router, now)
                return

    def expire(self, now: float) -> None:
        """Stops waiting. An answer with proof still counts later."""
        probe, self.awaited = self.awaited, None
        assert probe is not None
        if probe.unproven_router is not None:
            self._take_answer(probe.hop_limit, probe.unproven_router, False, now)
        elif probe.hop_limit <= len(self.hops):
            hop = self.hops[probe.hop_limit - 1]
            hop.note_silence(self._answers.excuse(probe.hop_limit, hop, now))
            hop.due = now + hop.pause * self._jitter()
        self._reschedule(now)

    def take_news(self, now: float) -> Routers | None:
        """The routers, if they differ from the last report and it is time for another."""
        routers = self._routers()
        if routers == self._reported:
            self._report_by = inf
            return None
        self._report_by = min(self._report_by, now + MAX_HOLD)
        if now < self._report_by and not all(hop.is_settled for hop in self.hops):
            return None
        self._reported, self._report_by = routers, inf
        return routers

    def _routers(self) -> Routers:
        # If they do not all fit, each hop keeps its first address.
        ranked = sorted(
            (rank, hop_limit, ip_address(address).packed)
            for hop_limit, hop in enumerate(self.hops, 1)
            for rank, address in enumerate(sorted(hop.addresses - {PEER}))
        )
        return tuple(sorted((hop_limit, packed) for _, hop_limit, packed in ranked[:MAX_ROUTERS]))

    def _take_proof(self, probe: Probe, address: str, now: float) -> None:
        self._unanswered.remove(probe)
        if probe is self.awaited:
            self.awaited = None
        self._take_answer(probe.hop_limit, address, True, now)
        self._reschedule(now)

    def _take_answer(self, hop_limit: int, address: str, is_proven: bool, now: float) -> None:
        if hop_limit > len(self.hops):
            return
        self._answers.note(hop_limit, address, now)
        hop = self.hops[hop_limit - 1]
        if hop.note_answer(address, is_proven):
            for other in self.hops:
                if other is not hop and other.is_settled:
                    other.question(now)
        hop.due = now + hop.pause * self._jitter()

    def _reschedule(self, now: float) -> None:
        hops = self.hops
        end = next((length for length, hop in enumerate(hops, 1) if hop.addresses == {PEER}), None)
        if end is not None:
            del hops[end:]
        elif hops[-1].due > now and len(hops) < MAX_HOP_LIMIT:
            hops.append(Hop())
        if self.awaited is None:
            self.due = max(now, min(hop.due for hop in hops))
