"""A bound's owner of the adaptive controller: Newton's method on what its links say of themselves."""

from math import inf

from overlayd.pricing.adaptive_flow import PACE
from overlayd.pricing.curve import PRICE_RANGE
from overlayd.pricing.delay.bound import BoundOwner
from overlayd.pricing.price_rule import TOLERANCE
from overlayd.pricing.role import WAIT_LIMIT, Agenda
from overlayd.session.exchange import Exchange
from overlayd.wire.bounds import BoundRole

MAX_FALL = 4.0
# A dissatisfaction that moves the level by less than this part of the room is 0.
NEGLIGIBLE = 1e-3
# Within this, links need not hold their next price step for a better answer.
NEAR = 0.003
# Bounds that share their dearest link trade dissatisfaction slowly, always in one direction.
MOMENTUM = 0.6


class AdaptiveBound(BoundOwner):
    def __init__(self, name: str, role: BoundRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, role, exchange, agenda)
        self._stepped_at = -inf
        self._asked_at = exchange.now
        self._velocity = 0.0

    def _step(self) -> None:
        now = self._exchange.now
        if not self._has_news or (self._is_waiting() and now < self._asked_at + WAIT_LIMIT):
            return
        if now < self._stepped_at + PACE:
            self._agenda.wake(self, self._stepped_at + PACE)
            return
        self._has_news, self._stepped_at, self._asked_at = False, now, now
        room = self.room
        excess, response = self.level - room, sum(strain.response for strain in self._strains.values())
        # A silent link's level does not fall, however high the dissatisfaction. The budgets keep the bound.
        is_futile = excess > 0 and any(map(self._exchange.is_silent, self.role.links.values()))
        if abs(excess) > TOLERANCE * room and response and not is_futile:
            self._move(excess / response, NEGLIGIBLE * room / response)
        self._tell(self._budgets(), is_futile or abs(excess) < NEAR * room or not self.dissatisfaction)

    def _is_waiting(self) -> bool:
        for link, delegate in self.role.links.items():
            strain, said = self._strains.get(link), self._said.get(link)
            is_open = strain is None or (said is not None and strain.answered != said.number)
            if is_open and not self._exchange.is_silent(delegate):
                return True
        return False

    def _move(self, step: float, negligible: float) -> None:
        before = self.dissatisfaction
        if step * self._velocity > 0 and abs(step) > MOMENTUM * (1 - MOMENTUM) * abs(self._velocity):
            step += MOMENTUM * self._velocity
        moved = min(max(before + step, before / MAX_FALL), PRICE_RANGE)
        self.dissatisfaction = 0.0 if before + step <= 0 and moved < negligible else moved
        self._velocity = self.dissatisfaction - before
