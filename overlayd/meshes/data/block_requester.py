"""Asks in-neighbours for what the trees have not brought, each for as much as its edge can carry."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice
from math import inf
from operator import or_

from overlayd.meshes.data.availability import Availability, low_bits, set_bits
from overlayd.meshes.data.local_mesh import LocalMesh
from overlayd.session.exchange import Exchange
from overlayd.transport.transport import BYTES_PER_MEGABIT
from overlayd.wire.messages.transfers import MAX_WISHES, WINDOW, Holds, Wants

INTERVAL = 0.04
# With nothing from the trees for this long, whatever is missing is not on its way.
QUIET = 0.25
# An edge is asked for this much time's worth beyond two round trips, and for more when half has come.
AHEAD = 0.4
# An edge with less of the best one's rate would only hold up what it was asked for.
LEAST_SHARE = 0.01
_SCATTER = 0x9E3779B1


@dataclass(slots=True)
class _Wish:
    item: int
    blocks: int
    moved_at: float


@dataclass(slots=True)
class _Supplier:
    holds: Holds | None = None
    wishes: dict[int, _Wish] = field(default_factory=dict)
    told_below: int = 0
    has_news: bool = False
    failed_at: float = -inf


class BlockRequester:
    """`grace` is how long the trees may take over a block, and an edge over a wish."""

    def __init__(
        self, exchange: Exchange, mesh: LocalMesh, attempt: int, availability: Availability, grace: float
    ) -> None:
        self._exchange = exchange
        self._mesh = mesh
        self._attempt = attempt
        self._availability = availability
        self._grace = grace
        self._suppliers: dict[str, _Supplier] = {}
        # The highest item that the trees brought in each recent interval, and in the present one.
        self._fronts: deque[tuple[float, int]] = deque()
        self._front = -1
        self._overdue = 0

    def note_striped(self, item: int) -> None:
        self._front = max(self._front, item)

    def hear(self, sender: str, holds: Holds) -> None:
        if sender in self._mesh.inbound:
            self._suppliers.setdefault(sender, _Supplier()).holds = holds

    def act(self) -> None:
        availability, rates = self._availability, self._mesh.inbound
        self._suppliers = {host: self._suppliers.get(host) or _Supplier() for host in rates}
        limit = min(self._limit(), availability.end)
        wanted = ~availability.window() & low_bits(min(limit - availability.base, WINDOW))
        below = availability.base + wanted.bit_length() if wanted else 0
        if wanted.bit_length() == WINDOW:
            # Rounded, so that it is not said anew with every item.
            below = limit if limit == availability.end else below + -below % WINDOW
        alive = {host: rate for host, rate in rates.items() if not self._exchange.is_silent(host)}
        least = LEAST_SHARE * max(alive.values(), default=0.0)
        usable = {host: self._suppliers[host] for host, rate in alive.items() if rate > least}
        asked: dict[int, int] = {}
        for host, supplier in self._suppliers.items():
            self._review(host, supplier, limit if host in usable else 0)
            for wish in supplier.wishes.values():
                asked[wish.item] = asked.get(wish.item, 0) | wish.blocks
        if wanted:
            offers = {host: self._offer(supplier.holds) & wanted for host, supplier in usable.items()}
            for host in sorted(
                filter(offers.get, offers), key=lambda host: (usable[host].failed_at, -rates[host])
            ):
                others = reduce(or_, (offer for other, offer in offers.items() if other != host), 0)
                self._wish(host, self._in_order(offers[host], others), asked)
        for host, supplier in self._suppliers.items():
            self._tell(host, supplier, below if host in usable else 0)

    def _limit(self) -> int:
        """Items before this one should have come by now."""
        now, fronts = self._exchange.now, self._fronts
        if self._front >= 0:
            fronts.append((now, self._front))
            self._front = -1
        if not fronts or fronts[-1][0] < now - QUIET:
            fronts.clear()
            self._overdue = self._availability.base
            return self._availability.end
        # Once the last item has been dealt, edges fall idle and a block that comes twice costs nothing.
        is_ending = any(item >= self._availability.end - 1 for _, item in fronts)
        while len(fronts) > 1 and fronts[0][0] < now - (QUIET if is_ending else self._grace):
            self._overdue = fronts.popleft()[1] + is_ending
        return self._overdue

    def _review(self, host: str, supplier: _Supplier, limit: int) -> None:
        """Forgets the wishes that are fulfilled, and takes back those that are stuck."""
        if not supplier.wishes:
            return
        now, is_moving = self._exchange.now, False
        rate = self._mesh.inbound[host] * BYTES_PER_MEGABIT
        block_time = self._availability.block_bytes / rate if rate else 0.0
        patience = self._grace + 2 * (block_time + self._exchange.round_trip(host))
        for number, wish in list(supplier.wishes.items()):
            left = wish.blocks & self._availability.missing(wish.item)
            # Wishes are served in order, so one waits rightly while an earlier one moves.
            is_moving |= left != wish.blocks
            wish.blocks, wish.moved_at = left, now if is_moving else wish.moved_at
            if wish.moved_at < now - patience:
                supplier.failed_at = now
            elif left and wish.item < limit:
                continue
            supplier.has_news |= bool(left)
            del supplier.wishes[number]

    def _offer(self, holds: Holds | None) -> int:
        if holds is None:
            return 0
        ahead, bits = holds.base - self._availability.base, int.from_bytes(holds.bitmap, "little")
        if ahead < 0:
            return bits >> -ahead
        return bits << min(ahead, WINDOW) | low_bits(min(ahead, WINDOW))

    def _in_order(self, offer: int, others: int) -> Iterator[int]:
        """First what nobody else has, and then what finishes an item. Each host starts elsewhere."""
        base, begun = self._availability.base, self._availability.begun()
        turn = self._exchange.serial() * _SCATTER % 2**32 * offer.bit_length() >> 32
        rare, common = offer & ~others, offer & others
        for bits in (rare & begun, rare & ~begun, common & begun, common & ~begun):
            for half in (bits & ~low_bits(turn), bits & low_bits(turn)):
                yield from (base + place for place in set_bits(half))

    def _wish(self, host: str, items: Iterator[int], asked: dict[int, int]) -> None:
        supplier, availability, exchange = self._suppliers[host], self._availability, self._exchange
        span = min(AHEAD, self._grace) + 2 * exchange.round_trip(host)
        allowed = int(span * self._mesh.inbound[host] * BYTES_PER_MEGABIT / availability.block_bytes) + 1
        room = allowed - sum(wish.blocks.bit_count() for wish in supplier.wishes.values())
        if 2 * room < allowed:
            return
        for item in items:
            if room <= 0 or len(supplier.wishes) >= MAX_WISHES:
                return
            if free := availability.missing(item) & ~asked.get(item, 0):
                blocks = sum(1 << place for place in islice(set_bits(free), room))
                supplier.wishes[exchange.serial() % 2**32] = _Wish(item, blocks, exchange.now)
                asked[item] = asked.get(item, 0) | blocks
                room -= blocks.bit_count()
                supplier.has_news = True

    def _tell(self, host: str, supplier: _Supplier, below: int) -> None:
        # A smaller interest can wait for the next wish.
        if supplier.has_news or below > supplier.told_below or (supplier.told_below and not below):
            supplier.has_news, supplier.told_below = False, below
            wishes = tuple((number, wish.item, wish.blocks) for number, wish in supplier.wishes.items())
            self._exchange.post(host, Wants(self._mesh.name, self._attempt, below, wishes))
