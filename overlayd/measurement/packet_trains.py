"""Finds a path's raw speed from how far its narrowest link spreads packets that were sent back to back."""

from math import inf

from overlayd.config.quantities import MEGABIT
from overlayd.session.exchange import Exchange
from overlayd.transport.packet import DATAGRAM_SIZES, TRAIN_LENGTHS
from overlayd.wire.messages import AskTrain

# A spread says something only if it is long and even; one stall on the way is neither.
TELLING_SPREAD = 0.008
TELLING_ARRIVALS = 4
# Behind a queue no shaper has credit saved up, so a shorter spread will do.
LEAST_SPREAD = 0.002
TRAIN_SECONDS = 0.012
PATIENCE = 0.25
TRIES = 3
OUTRUN = 1.5
# Later trains are paid for by this share of the flow's data.
BUDGET = 0.015
MOST_SAVED_TRAINS = 3
GAP_RANGE = (1.0, 10.0)


class PacketTrains:
    """The receiver's side. At first it asks for ever longer trains, until one is spread. Mbit/s."""

    def __init__(self, exchange: Exchange, flow: str, sender: str) -> None:
        # 0 if no train has been spread.
        self.speed = 0.0
        self.measured_at = exchange.now
        self.is_surveyed = False
        self.deadline = inf
        self._exchange = exchange
        self._flow, self._sender = flow, sender
        self._number = exchange.serial() % 2**16
        self._asked = self._sent = self._tries = 0
        self._asked_at = -inf
        self._credit = inf
        # Each arrival's time, and the bytes up to then.
        self._arrivals: list[tuple[float, int]] = []

    def survey(self) -> None:
        self.speed, self.is_surveyed, self._tries = 0.0, False, 0
        self._ask(TRAIN_LENGTHS[0])

    def check(self, delivered: float) -> None:
        """A train that met a full buffer, or a link that has become faster, may be outrun by the data."""
        if delivered > OUTRUN * self.speed > 0:
            self.speed = 0.0

    def earn(self, size: int) -> None:
        self._credit += BUDGET * size

    def refresh(self) -> None:
        """Asks for one more train, if the budget allows."""
        length = int(self.speed * MEGABIT / 8 * TRAIN_SECONDS / DATAGRAM_SIZES[-1]) or TRAIN_LENGTHS[1] // 4
        length = min(max(length, TRAIN_LENGTHS[0]), TRAIN_LENGTHS[1])
        cost, gap = length * DATAGRAM_SIZES[-1], self._exchange.now - self._asked_at
        self._credit = min(self._credit, MOST_SAVED_TRAINS * cost)
        if self.deadline == inf and gap >= GAP_RANGE[0 if self._credit >= cost else 1]:
            self._credit = max(self._credit - cost, 0.0)
            self._ask(length)

    def note(self, number: int, to_come: int, size: int, arrived_at: float) -> None:
        if number != self._number or self.deadline == inf or len(self._arrivals) > TRAIN_LENGTHS[1]:
            return
        self._sent = max(self._sent, to_come + 1)
        total = self._arrivals[-1][1] if self._arrivals else 0
        if self._arrivals and self._arrivals[-1][0] == arrived_at:
            self._arrivals.pop()
        self._arrivals.append((arrived_at, total + size))
        self.deadline = self._exchange.now + (PATIENCE if to_come else 0.0)

    def conclude(self) -> None:
        """Call it at the deadline."""
        self.deadline, arrivals = inf, self._arrivals
        spread = arrivals[-1][0] - arrivals[0][0] if arrivals else 0.0
        if spread >= TELLING_SPREAD and len(arrivals) >= TELLING_ARRIVALS:
            # A shaper lets the head of a train through at once, so the tail says more.
            self._record(min(_rate(arrivals), _rate(arrivals[len(arrivals) // 2 - 1 :])))
        elif arrivals and not self.is_surveyed and arrivals[-1][1] < self._sent * DATAGRAM_SIZES[-1] / 2:
            # A policer or a tiny buffer drops what it would otherwise spread.
            is_timed = spread >= LEAST_SPREAD and len(arrivals) > 2
            self._record(_rate(arrivals) if is_timed else 8 * arrivals[-1][1] / TELLING_SPREAD / MEGABIT)
        elif self.is_surveyed and arrivals and arrivals[-1][1] >= 2 * DATAGRAM_SIZES[-1]:
            self._record(8 * arrivals[-1][1] / max(spread, LEAST_SPREAD) / MEGABIT)
        elif not self.is_surveyed and not arrivals and self._tries < TRIES:
            self._tries += 1
            self._ask(self._asked)
            return
        elif not self.is_surveyed and self._asked < min(2 * self._sent, TRAIN_LENGTHS[1]):
            self._ask(2 * self._asked)
            return
        if not self.is_surveyed:
            self.is_surveyed = True
            self._exchange.post(self._sender, AskTrain(self._flow, self._number, 0, True))

    def _record(self, speed: float) -> None:
        self.speed, self.measured_at = speed, self._exchange.now

    def _ask(self, length: int) -> None:
        exchange = self._exchange
        self._number, self._asked, self._asked_at = (self._number + 1) % 2**16, length, exchange.now
        self._sent, self._arrivals = 0, []
        self.deadline = exchange.now + 2 * (PATIENCE + exchange.round_trip(self._sender))
        exchange.post(self._sender, AskTrain(self._flow, self._number, length, self.is_surveyed))


def _rate(arrivals: list[tuple[float, int]]) -> float:
    (began_at, before), (ended_at, total) = arrivals[0], arrivals[-1]
    return 8 * (total - before) / max(ended_at - began_at, 1e-4) / MEGABIT
