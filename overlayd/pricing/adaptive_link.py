"""A link delegate of the adaptive controller. Its price steps once all flows have answered the last one."""

from collections.abc import Iterator

from overlayd.pricing.curve import within_price_range
from overlayd.pricing.delegate import LinkDelegate
from overlayd.pricing.price_rule import TOLERANCE, Forecast, PriceRule
from overlayd.pricing.role import WAIT_LIMIT, Agenda, Interest
from overlayd.session.exchange import Exchange
from overlayd.wire.bounds import Tolerance
from overlayd.wire.fields import LEAST_RATE, MAX_RATE
from overlayd.wire.messages import Bid, ControlMessage, Quote
from overlayd.wire.share import LinkRole

# A price step waits for this many answers from each bound that is not yet content.
BOUND_ROUNDS = 2


class AdaptiveLink(LinkDelegate):
    def __init__(self, name: str, role: LinkRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, role, exchange, agenda)
        self._rule = PriceRule()
        self._version = 0
        self._quoted_at = exchange.now
        self._bids: dict[str, Bid] = {}
        self._unanswered: dict[str, None] = {}
        self._late: set[str] = set()
        self._has_news = False
        # With bounds: what the latest bids let the link expect, its number, and each bound's answers to it.
        self._forecast: Forecast | None = None
        self._forecast_number = 0
        self._answers: dict[str, int] = {}
        self._is_forecast_spent = True

    @property
    def price(self) -> float:
        # A flow that has the link to itself is held by the capacity, and says what more would be worth.
        return self._rule.price + max((bid.surplus for bid in self._bids.values()), default=0.0)

    def hears(self) -> Iterator[Interest]:
        yield from super().hears()
        yield from self._bidding_interests(Bid)

    def says(self) -> Iterator[Interest]:
        yield from super().says()
        yield from self._bidding_interests(Quote)

    def receive(self, message: ControlMessage) -> None:
        if type(message) is not Bid:
            super().receive(message)
            if type(message) is Tolerance:
                self._has_news = True
                if message.basis == self._forecast_number:
                    answers = self._answers.get(message.bound, 0) + 1
                    self._answers[message.bound] = BOUND_ROUNDS if message.is_settled else answers
        elif self._bids.get(message.flow) != message:
            self._bids[message.flow] = message
            self._late.discard(message.flow)
            self._has_news = True
            if message.flow in self._active:
                self._wanted[message.flow] = min(message.wanted, self._capacity)
                if self._rule.price:
                    self._unanswered[message.flow] = None

    def recheck(self) -> None:
        super().recheck()
        self._has_news = True

    def tick(self) -> bool:
        if self._exchange.now > self._quoted_at + WAIT_LIMIT:
            late = set(self._awaited())
            self._late |= late
            self._has_news |= bool(late) or not self._is_forecast_spent
            self._answers = dict.fromkeys(self._link_bounds.bounds, BOUND_ROUNDS)
        return super().tick() or self._has_news

    def act(self) -> None:
        if self._has_news:
            self._has_news = False
            is_shared = len(self._active) > 1 or self._link_bounds.is_active
            if is_shared and self._wanted and next(self._awaited(), None) is None:
                self._step()
        if self._link_bounds.bounds:
            self._report_strain()
        for flow in self._unanswered:
            self._quote(flow)
        self._unanswered.clear()
        super().act()

    def _bidding_interests(self, kind: type[Bid | Quote]) -> Iterator[Interest]:
        bidders = (*self.role.flows.items(), *self.role.buyers.items())
        return ((crossing.owner, kind, self.name, flow) for flow, crossing in bidders if not crossing.is_edge)

    def _flows_changed(self) -> None:
        known = self.role.flows.keys() | self.role.buyers.keys()
        self._bids = {flow: bid for flow, bid in self._bids.items() if flow in known}
        self._late.intersection_update(self._active)
        self._wanted = {
            f: min(bid.wanted, self._capacity) for f, bid in self._bids.items() if f in self._active
        }
        self._is_forecast_spent = True
        if not self._link_bounds.is_active:
            self._forecast = None
        if len(self._active) < 2 and not (self._link_bounds.is_active and self._version):
            self._rule.reset(0.0)
            self._renew_quotes()
        elif not self._version:
            equal = self._capacity / len(self._active)
            marginals = [crossing.utility.marginal(equal) for crossing in self._active.values()]
            self._rule.reset(within_price_range(sum(marginals) / len(marginals)))
            self._renew_quotes()
        self._unanswered = dict.fromkeys(self._active)
        self._quoted_at = self._exchange.now
        self._has_news = True

    def _awaited(self) -> Iterator[str]:
        for flow, crossing in self._active.items():
            bid = self._bids.get(flow)
            is_stale = bid is None or bid.basis != self._version
            if is_stale and flow not in self._late and not self._exchange.is_silent(crossing.owner):
                yield flow

    def _step(self) -> None:
        self._worth = {flow: within_price_range(self._bids[flow].marginal) for flow in self._wanted}
        self._retarget()
        wanted = {flow: self._wanted_now(flow) for flow in self._wanted}
        if self._link_bounds.is_active:
            self._step_within_bounds(wanted)
            return
        # When the floors do not fit, no price would bring the load down.
        reserved = sum(self._floors().values())
        capacity = self._capacity if reserved <= self._capacity else reserved * (1 + TOLERANCE / 2)
        if self._rule.step(capacity, wanted, self._worth):
            self._renew_quotes()

    def _wanted_now(self, flow: str) -> float:
        """A flow that has not answered this price is taken to spend no more than it last did.

        If its last word stood at any price, and did not fit, the price would rise without end.
        """
        rate, worth, price = self._wanted[flow], self._worth[flow], self._rule.price
        if price <= worth or self._bids[flow].basis == self._version:
            return rate
        return max(rate * worth / price, min(rate, self._active[flow].floor), LEAST_RATE)

    def _step_within_bounds(self, wanted: dict[str, float]) -> None:
        """The bounds first get to answer the forecast, so that one step settles with them and the flows."""
        forecast = self._rule.forecast(wanted, self._worth)
        if self._is_forecast_spent and forecast != self._forecast:
            self._forecast, self._forecast_number, self._answers = forecast, self._exchange.serial(), {}
            self._is_forecast_spent = False
        is_silent = self._exchange.is_silent
        for name, bound in self._link_bounds.bounds.items():
            if self._answers.get(name, 0) < BOUND_ROUNDS and not is_silent(bound.owner):
                return
        self._is_forecast_spent, self._forecast = True, forecast
        capacity = self._best_load(forecast)
        if self._rule.step_to(forecast.price_at(capacity), capacity, wanted, self._worth):
            self._renew_quotes()

    def _best_load(self, forecast: Forecast) -> float:
        best = self._link_bounds.load_worth_its_cost(forecast, self._capacity)
        return max(best, sum(self._floors().values()), LEAST_RATE)

    def _report_strain(self) -> None:
        forecast, reserved = self._forecast, sum(self._floors().values())
        if forecast is None:
            self._link_bounds.report(reserved, reserved)
        else:
            load = self._best_load(forecast)
            self._link_bounds.report(
                load, reserved, self._forecast_number, forecast.price_at(load), forecast.slope_at(load)
            )

    def _renew_quotes(self) -> None:
        self._version, self._quoted_at = self._exchange.serial(), self._exchange.now
        self._unanswered = dict.fromkeys(self._active)

    def _quote(self, flow: str) -> None:
        rule, bid = self._rule, self._bids.get(flow)
        anchor = rule.anchors.get(flow)
        quote = Quote(
            self.name,
            flow,
            self._version,
            bid.number if bid else 0,
            rule.price,
            rule.stiffness if anchor else 0.0,
            min(max(anchor or self._capacity / len(self._active), LEAST_RATE), MAX_RATE),
            max(self._capacity, LEAST_RATE),
        )
        self._exchange.post(self._active[flow].owner, quote)
