"""The owner of a delay or degradation bound: what all controllers share.

It splits the bound into a budget for each link, which grants then keep to. Subclasses move the
dissatisfaction, which makes prices lead to the best such split.
"""

import logging
from abc import abstractmethod
from collections.abc import Iterator
from math import inf

from overlayd.config.degradation import conflict
from overlayd.pricing.role import Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.wire.bounds import MAX_LEVEL, BoundRole, Strain, Tolerance, Unmet
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.messages import ControlMessage

log = logging.getLogger(__name__)

# A conflict that rests on measurements must last this long before the flow is refused.
PATIENCE = 1.5
# Measured queueing is steered to this part of the room, since it lags and comes in bursts.
AIM = 0.8
SMOOTHING = 0.1
TRUST_GAIN, LEAST_TRUST_STEP = 0.12, 0.5
LEAST_TRUST = 0.01
# Controllers divide by the room and by its square.
LEAST_ROOM = 1e-30


class BoundOwner(Role):
    def __init__(self, name: str, role: BoundRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, exchange, agenda)
        self.role = role
        # Utility for one more unit of the bound.
        self.dissatisfaction = 0.0
        # The mean queueing that receivers have measured, and the part of the room that the model may use.
        self.queueing = 0.0
        self.trust = 1.0
        self.conflict: str | None = None
        self._strains: dict[str, Strain] = {}
        self._said: dict[str, Tolerance] = {}
        self._refuse_at = inf
        self._has_news = True

    @property
    def propagation(self) -> float:
        if self.role.measure != "delay":
            return 0.0
        return max(self.role.propagation, sum(strain.latency for strain in self._strains.values()))

    @property
    def level(self) -> float:
        """What the links add by the model, without the propagation."""
        return sum(strain.level for strain in self._strains.values())

    @property
    def room(self) -> float:
        """What the links may add by the model."""
        least = self._least()
        return max(least + self.trust * (self.role.limit - self.propagation - least), LEAST_ROOM)

    def adopt(self, role: BoundRole) -> None:
        kept = {link for link, delegate in role.links.items() if self.role.links.get(link) == delegate}
        self.role, self._has_news = role, True
        self._strains = {link: strain for link, strain in self._strains.items() if link in kept}
        self._said = {link: said for link, said in self._said.items() if link in kept}

    def hears(self) -> Iterator[Interest]:
        return ((delegate, Strain, link, self.name) for link, delegate in self.role.links.items())

    def says(self) -> Iterator[Interest]:
        return ((delegate, Tolerance, link, self.name) for link, delegate in self.role.links.items())

    def receive(self, message: ControlMessage) -> None:
        if type(message) is Strain and self._strains.get(message.link) != message:
            self._strains[message.link], self._has_news = message, True

    def tick(self) -> bool:
        if self.role.measure == "delay" and self.conflict is None:
            self._correct_model()
        return self._has_news or self._refuse_at <= self._exchange.now

    def act(self) -> None:
        self._review_conflict()
        if self.conflict is not None:
            self.dissatisfaction, self._has_news = 0.0, False
            self._tell(dict.fromkeys(self.role.links, MAX_LEVEL), is_settled=True)
        elif self.role.links:
            self._step()

    @abstractmethod
    def _step(self) -> None:
        """Moves the dissatisfaction and tells the links, if it is time."""

    def _least(self) -> float:
        return sum(strain.least for strain in self._strains.values())

    def _budgets(self) -> dict[str, float]:
        """They add up to the room. A link that has not spoken yet keeps an equal share."""
        strains, equal = self._strains, self.room / len(self.role.links)
        spare = equal * len(strains) - self.level
        if spare >= 0:
            heard = {link: strain.level + spare / len(strains) for link, strain in strains.items()}
        else:
            extras = {link: max(strain.level - strain.least, 0.0) for link, strain in strains.items()}
            kept = max(1 + spare / (sum(extras.values()) or -spare), 0.0)
            heard = {link: strains[link].least + kept * extra for link, extra in extras.items()}
        return dict.fromkeys(self.role.links, equal) | heard

    def _tell(self, budgets: dict[str, float], is_settled: bool) -> None:
        for link, delegate in self.role.links.items():
            strain, last = self._strains.get(link), self._said.get(link)
            terms = (strain.outlook if strain else 0, self.dissatisfaction, min(budgets[link], MAX_LEVEL))
            if last is None or not _is_same(last, *terms) or is_settled > last.is_settled:
                self._said[link] = Tolerance(link, self.name, self._exchange.serial(), *terms, is_settled)
                self._exchange.post(delegate, self._said[link])

    def _review_conflict(self) -> None:
        role, exchange, before = self.role, self._exchange, self.conflict
        self.conflict = conflict(role.measure, role.limit, self.propagation, self._least())
        if self.conflict is None:
            self._refuse_at = inf
        elif before is None:
            self._refuse_at = exchange.now + (0.0 if role.propagation >= role.limit else PATIENCE)
        if self.conflict is not None and self._refuse_at <= exchange.now:
            self._refuse_at = inf
            log.warning("the bound of %s cannot be kept: %s", role.flow, self.conflict)
            if exchange.coordinator is not None:
                exchange.post(
                    exchange.coordinator, Unmet(role.flow, exchange.serial(), self.conflict[:MAX_REMARK])
                )

    def _correct_model(self) -> None:
        """Outside traffic queues too, so the model gets less room while the real wait is too long."""
        measured, room = sum(s.queueing for s in self._strains.values()), self.role.limit - self.propagation
        self.queueing += SMOOTHING * (measured - self.queueing)
        # Linear in the wait, so that rare bursts count in full, as they do in a mean.
        step = max(1 + TRUST_GAIN * (1 - measured / (AIM * room)), LEAST_TRUST_STEP)
        # Room that the model does not use is no lever.
        trust = (
            min(self.trust, max(self.level / room, LEAST_TRUST_STEP * self.trust)) if step < 1 else self.trust
        )
        trust = min(max(trust * step, LEAST_TRUST), 1.0)
        self._has_news |= trust != self.trust
        self.trust = trust


def _is_same(last: Tolerance, basis: int, dissatisfaction: float, budget: float) -> bool:
    return (last.basis, last.dissatisfaction) == (basis, dissatisfaction) and abs(
        budget - last.budget
    ) <= 5e-5 * last.budget
