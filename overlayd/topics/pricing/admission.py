"""A host's part in all its topics: it admits consumers, prices its CPU and answers the sources.

Slots are counted for the rates that the sources propose, and a source raises its rate only once that has
been answered. So the CPU is not overcommitted while prices still move.
"""

from collections.abc import Iterator, Mapping
from math import inf

from overlayd.pricing.role import WAIT_LIMIT, Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.topics.pricing.class_ranking import RankedClass, Slots, favouring, fill, ranked
from overlayd.topics.pricing.cpu_price import (
    TOLERANCE,
    AdaptiveCpuPrice,
    ClassicCpuPrice,
    CpuDemand,
    CpuPrice,
)
from overlayd.topics.pricing.local_consumers import LocalConsumers
from overlayd.wire.fields import MAX_PRICE
from overlayd.wire.messages import ControlMessage
from overlayd.wire.messages.topics import MAX_CURVATURE, Appraisal, Carriage, Proposal
from overlayd.wire.share import Share
from overlayd.wire.topics import MAX_CONSUMED, MAX_OFFERED_CLASSES

# The least time between two steps of the price, which bounds the work when round trips take no time.
PACE = 0.01


class AdmissionControl(Role):
    def __init__(self, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(exchange.name, exchange, agenda)
        self.by_topic: dict[str, LocalConsumers] = {}
        # By topic and class. Consumers may connect before their topic is known.
        self.connected: dict[str, dict[str, int]] = {}
        self.capacity = inf
        # Set when a rate or a number admitted changes; the host clears it.
        self.has_news = False
        self._rule: CpuPrice = AdaptiveCpuPrice()
        self._version = 0
        # The proposed rates that the price last answered.
        self._anchors: dict[str, float] = {}
        self._stepped_at = -inf
        self._asked_at = exchange.now
        self._late: set[str] = set()
        self._owes_step = self._owes_slots = False
        self._retry_at = inf
        self._enacted: list[object] = []

    @property
    def price(self) -> float:
        """Utility for each CPU unit per second."""
        return self._rule.price

    @property
    def load(self) -> float:
        return sum(local.load for local in self.by_topic.values())

    def adopt(self, share: Share) -> None:
        rule = ClassicCpuPrice if share.classic else AdaptiveCpuPrice
        if type(self._rule) is not rule:
            self._rule = rule()
        known, self.by_topic = self.by_topic, {}
        for name, role in share.branches.items():
            if topic := share.catalog.get(name):
                local = known.get(name)
                if local is None or local.topic.source != topic.source:
                    local = LocalConsumers(name, topic, role, self._exchange)
                    self._asked_at = self._exchange.now
                local.topic, local.role = topic, role
                local.connected = self.connected.get(name, {})
                self.by_topic[name] = local
        self._late.intersection_update(self.by_topic)
        self.has_news |= known.keys() != self.by_topic.keys()
        self.recheck()

    def connect(self, topic: str, name: str, count: int) -> None:
        counts = {key: n for key, n in (self.connected.pop(topic, {}) | {name: count}).items() if n > 0}
        if counts and len(self.connected) < MAX_CONSUMED:
            self.connected[topic] = dict(list(counts.items())[-MAX_OFFERED_CLASSES:])
        if local := self.by_topic.get(topic):
            local.connected = self.connected.get(topic, {})
            self.recheck()

    def recheck(self) -> None:
        """Something has changed that the slots and the price depend on."""
        self._owes_step = self._owes_slots = True

    def hears(self) -> Iterator[Interest]:
        yield from self._interests(Proposal)
        yield from self._interests(Carriage)

    def says(self) -> Iterator[Interest]:
        return ((*interest, self.name) for interest in self._interests(Appraisal))

    def receive(self, message: ControlMessage) -> None:
        if type(message) is Carriage:
            self.by_topic[message.topic].carriage = message
        elif type(message) is Proposal:
            local = self.by_topic[message.topic]
            last, local.proposal = local.proposal, message
            self._owes_step |= message != last
            self._owes_slots |= last is None or last.number != message.number
            self._late.discard(message.topic)

    def tick(self) -> bool:
        if self._exchange.now > self._asked_at + WAIT_LIMIT and (late := set(self._awaited())):
            self._late |= late
            return True
        return False

    def act(self) -> None:
        now = self._exchange.now
        may_step = self._owes_step and next(self._awaited(), None) is None
        if may_step and now < self._stepped_at + PACE:
            may_step = False
            self._agenda.wake(self, self._stepped_at + PACE)
        if may_step or self._owes_slots or self._retry_at <= now:
            entries = {
                name: local.entries(self.capacity, local.wanted) for name, local in self.by_topic.items()
            }
            demand = self._cpu_demand(entries)
            if may_step:
                self._owes_step, self._stepped_at = False, now
                self._anchors = {name: local.wanted for name, local in self.by_topic.items()}
                if self._rule.step(demand):
                    self._version, self._asked_at = self._exchange.serial(), now
            self._assign_slots(demand)
            self._answer(demand, entries)
        self._agenda.wake(self, self._retry_at)
        enacted: list[object] = [
            (
                name,
                a.rate,
                a.request,
                [(a.admitted(label), a.lacks_room(label)) for label in a.slots_by_class],
            )
            for name, a in self.by_topic.items()
        ]
        if enacted != self._enacted:
            self._enacted = enacted
            self.has_news = True

    def _interests(self, kind: type[ControlMessage]) -> Iterator[Interest]:
        return ((local.topic.source, kind, name) for name, local in self.by_topic.items())

    def _awaited(self) -> Iterator[str]:
        # An unlimited CPU has no price to step, so its plan need wait for nobody.
        for name, local in self.by_topic.items() if self.capacity < inf else ():
            is_stale = local.proposal is None or local.proposal.basis != self._version
            if is_stale and name not in self._late and not self._exchange.is_silent(local.topic.source):
                yield name

    def _cpu_demand(self, entries: Mapping[str, list[RankedClass]]) -> CpuDemand:
        served = [local for local in self.by_topic.values() if local.is_open]
        ranking = ranked(entry for local in served for entry in entries[local.name])
        passing = [a for a in served if a.is_transit and a.role.cost]
        bids = [a.proposal.worth / a.role.cost for a in passing if a.proposal and a.proposal.worth]
        cheapest = min([MAX_PRICE, *bids, *(entry.ratio for entry in ranking[-1:])])
        return CpuDemand(self.capacity, ranking, sum(a.role.cost * a.wanted for a in passing), cheapest)

    def _assign_slots(self, demand: CpuDemand) -> None:
        occupied = {
            (topic, name): class_slots.count
            for topic, local in self.by_topic.items()
            for name, class_slots in local.slots_by_class.items()
        }
        targets, _ = fill(favouring(demand.ranking, occupied), demand.capacity - demand.transit)
        targets = self._spare_the_planned(targets, occupied, demand.capacity - demand.transit)
        self._retry_at = min([local.assign_slots(targets) for local in self.by_topic.values()], default=inf)
        self._owes_slots = False

    def _spare_the_planned(
        self, targets: Slots, occupied: Mapping[tuple[str, str], int], room: float
    ) -> Slots:
        """A rate that follows demand overshoots as it rises. It then waits, and planned consumers stay.

        Sets each topic's `allowed`. A scenario's topics rise only once, and need none of this.
        """
        topics, plan = self.by_topic.values(), self._rule.plan
        before = {a.name: a.wanted if a.role.consumers else min(a.allowed, a.wanted) for a in topics}
        kept, part = dict(targets), 1.0
        for key, slots in occupied.items():
            if not (local := self.by_topic[key[0]]).role.consumers and local.is_open:
                kept[key] = min(slots, max(targets.get(key, 0), int(plan.get(key, 0))))
        if any(count > targets.get(key, 0) for key, count in kept.items()):
            least = sum(a.cost(kept) * before[a.name] for a in topics)
            most = sum(a.cost(kept) * a.wanted for a in topics)
            if least <= room * (1 + TOLERANCE) and room < most:
                targets, part = kept, max(room - least, 0.0) / (most - least or inf)
        for local in topics:
            local.allowed = local.wanted - (1 - part) * (local.wanted - before[local.name])
        return targets

    def _answer(self, demand: CpuDemand, entries: Mapping[str, list[RankedClass]]) -> None:
        price, stiffness = self._rule.quote
        for name, local in self.by_topic.items():
            proposal = local.proposal
            if proposal is None:
                continue
            worth, curvature, cost = local.margins(self._rule.plan)
            allowed = local.allowed if local.is_open else 0.0
            if local.is_transit and local.role.cost and demand.transit > demand.capacity:
                allowed *= demand.capacity / demand.transit
            appraisal = Appraisal(
                name,
                self.name,
                self._version,
                proposal.number,
                proposal.wanted,
                allowed,
                min(worth, MAX_PRICE),
                min(curvature, MAX_CURVATURE),
                min(cost * price, MAX_PRICE),
                stiffness,
                self._anchors.get(name) or proposal.wanted,
                _gain(demand, name, entries[name]) if proposal.is_tolled else 0.0,
                local.request,
                tuple(_gain(demand, name, local.entries(self.capacity, rate)) for rate in proposal.trials),
                self.capacity < inf,
            )
            self._exchange.post(local.topic.source, appraisal)


def _gain(demand: CpuDemand, topic: str, entries: list[RankedClass]) -> float:
    """How much more the host's consumers get with the topic than without it."""
    room = demand.capacity - demand.transit
    others = [entry for entry in demand.ranking if entry.topic != topic] if room < inf and entries else []
    return min(max(fill(ranked(others + entries), room)[1] - fill(others, room)[1], 0.0), MAX_PRICE)
