"""Bounds as Parag, Shakkottai and Chamberland keep them: their dual controller, and their primal one."""

from overlayd.pricing.classic.rates import ClassicFlow, ClassicLink, Metronome
from overlayd.pricing.curve import PRICE_RANGE
from overlayd.pricing.delay.bound import BoundOwner
from overlayd.pricing.role import Agenda
from overlayd.session.exchange import Exchange
from overlayd.wire.bounds import BoundRole
from overlayd.wire.share import Classic

# The barrier is BARRIER * -ln(1 - level / room), continued in a straight line from this near the bound.
BARRIER = 0.1
NEAREST = 0.01
# The primal controller's gain: the most that a rate changes in a second, relative to itself.
GAIN = 0.5
FIRST_RATE = 0.1


class ClassicBound(BoundOwner):
    def __init__(
        self, name: str, role: BoundRole, exchange: Exchange, agenda: Agenda, settings: Classic
    ) -> None:
        super().__init__(name, role, exchange, agenda)
        self._settings = settings
        self._metronome = Metronome(self, agenda, settings.interval, exchange.now)

    def _step(self) -> None:
        if self._metronome.is_due(self._exchange.now) and self._strains:
            self._has_news = False
            self.dissatisfaction = min(max(self._next_dissatisfaction(), 0.0), PRICE_RANGE)
            self._tell(self._budgets(), is_settled=True)

    def _next_dissatisfaction(self) -> float:
        # Dividing by the room twice takes the bound's unit out, so that the step of prices serves here too.
        return self.dissatisfaction + self._settings.step * (self.level - self.room) / self.room**2


class BarrierBound(ClassicBound):
    def _next_dissatisfaction(self) -> float:
        return BARRIER / max(self.room - self.level, NEAREST * self.room)


class BarrierLink(ClassicLink):
    """The price is what the real load costs the barriers. The ordinary price only guards the capacity."""

    @property
    def price(self) -> float:
        return min(self._price + self._link_bounds.cost(self._effective_capacity()), PRICE_RANGE)

    def _effective_capacity(self) -> float:
        return min(sum(self._wanted.values()), self._link_bounds.reach)

    def _limit(self) -> float:
        return self._capacity


class BarrierFlow(ClassicFlow):
    def _best_rate(self, price: float) -> float:
        """A step along the gradient."""
        rate = self.wanted or FIRST_RATE
        gradient = max(1 - price / self.role.utility.marginal(rate), -1.0)
        return rate * (1 + min(GAIN * self._settings.interval, 0.5) * min(gradient, 1.0))
