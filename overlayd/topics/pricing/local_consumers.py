"""One topic's consumers at one host: how many there are, and how many have slots."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from overlayd.session.exchange import Exchange
from overlayd.topics.pricing.class_ranking import RankedClass, Slots, ratio_of, topic_entries
from overlayd.wire.messages.topics import Carriage, Proposal
from overlayd.wire.topics import BranchRole, KnownTopic

# A class that has lost slots gets none back for a while: twice as long whenever it soon loses them again.
HOLD_RANGE = (0.25, 4.0)
CALM = 10.0


@dataclass(slots=True)
class ClassSlots:
    """The slots of one class."""

    count: int = 0
    # Whether the last plan left some consumers out.
    is_short: bool = False
    hold: float = HOLD_RANGE[0]
    cut_at: float = -inf
    has_regained: bool = False

    def move_to(self, target: int, size: int, now: float) -> float:
        """Returns when to try again, if the target has to wait."""
        self.count, self.is_short = min(self.count, size), target < size
        if target < self.count:
            if now > self.cut_at + CALM:
                self.hold = HOLD_RANGE[0]
            elif self.has_regained:
                self.hold = min(2 * self.hold, HOLD_RANGE[1])
            self.count, self.cut_at, self.has_regained = target, now, False
        elif target > self.count:
            if now < self.cut_at + self.hold:
                return self.cut_at + self.hold
            self.count, self.has_regained = target, True
        return inf


class LocalConsumers:
    """Rates are in messages per second, and loads in CPU units per second."""

    def __init__(self, name: str, topic: KnownTopic, role: BranchRole, exchange: Exchange) -> None:
        self.name = name
        self.topic = topic
        self.role = role
        self.connected: Mapping[str, int] = {}
        self.proposal: Proposal | None = None
        self.carriage = Carriage(name, 0.0, 0)
        self.slots_by_class: dict[str, ClassSlots] = {}
        # Names the present spell of having slots; 0 while there are none.
        self.request = 0
        # The rate that there is room for.
        self.allowed = 0.0
        self._exchange = exchange

    @property
    def is_transit(self) -> bool:
        return self.role.flow is None

    @property
    def wanted(self) -> float:
        """The rate that slots are counted for. It is 0 while the source is away."""
        is_away = self._exchange.is_silent(self.topic.source)
        return 0.0 if self.proposal is None or is_away else self.proposal.wanted

    @property
    def is_open(self) -> bool:
        return self.proposal is not None and self.proposal.is_open and self.wanted > 0

    @property
    def is_carried(self) -> bool:
        return self.is_open if self.is_transit else 0 != self.request == self.carriage.request

    @property
    def rate(self) -> float:
        return self.carriage.rate if self.is_carried else 0.0

    @property
    def load(self) -> float:
        costs = (self.admitted(name) * offer.cost for name, offer in self.topic.classes.items())
        return self.rate * (self.role.cost + sum(costs))

    def cost(self, slots: Slots) -> float:
        """Of one message, with these slots."""
        counts = [(slots.get((self.name, name), 0), offer.cost) for name, offer in self.topic.classes.items()]
        return sum(count * cost for count, cost in counts) + self.role.cost * any(
            count for count, _ in counts
        )

    def size(self, name: str) -> int:
        return self.role.consumers.get(name, self.connected.get(name, 0))

    def admitted(self, name: str) -> int:
        """Slots count only once the source sends this way, so that nobody admitted misses a message."""
        class_slots = self.slots_by_class.get(name)
        return class_slots.count if class_slots and self.is_carried else 0

    def lacks_room(self, name: str) -> bool:
        """Whether consumers wait because CPU or links are short, and not for the source."""
        class_slots = self.slots_by_class.get(name)
        if class_slots is None or not self.wanted:
            return False
        return class_slots.is_short or (class_slots.count < self.size(name) and self.is_carried)

    def ratio(self, name: str) -> float:
        """One consumer's benefit over its cost, at the proposed rate."""
        offer, rate = self.topic.classes[name], self.wanted
        return ratio_of(offer.utility.value(rate), offer.cost * rate) if rate else 0.0

    def entries(self, capacity: float, rate: float) -> list[RankedClass]:
        classes = []
        if not rate:
            return []
        for name, offer in self.topic.classes.items():
            # Consumers that would not fit at any rate must not hold the price up.
            if (self.role.cost + offer.cost) * min(self.topic.min_rate, rate) <= capacity:
                classes.append((name, self.size(name), offer.utility.value(rate), offer.cost * rate))
        return topic_entries(self.name, self.role.cost * rate, classes)

    def margins(self, plan: Slots) -> tuple[float, float, float]:
        """For one more message a second to the planned consumers: its worth, curvature and CPU cost."""
        rate, worth, bend, cost = self.wanted, 0.0, 0.0, 0.0
        for name, offer in self.topic.classes.items():
            if rate and (count := plan.get((self.name, name))):
                marginal = count * offer.utility.marginal(rate)
                worth += marginal
                bend += marginal * offer.utility.curvature(rate)
                cost += count * offer.cost
        overhead = self.role.cost if worth or self.is_transit else 0.0
        return worth, bend / worth if 0 < worth < inf else 1.0, cost + overhead

    def assign_slots(self, targets: Slots) -> float:
        """Moves toward the targets, and returns when to try again for those that have to wait."""
        now, retry_at = self._exchange.now, inf
        self.slots_by_class = {
            name: self.slots_by_class.get(name) or ClassSlots() for name in self.topic.classes
        }
        for name, class_slots in self.slots_by_class.items():
            target = int(targets.get((self.name, name), 0))
            retry_at = min(retry_at, class_slots.move_to(target, self.size(name), now))
        has_slots = any(class_slots.count for class_slots in self.slots_by_class.values())
        self.request = (self.request or self._exchange.serial()) if has_slots else 0
        return retry_at
