"""A topic's source: turns the prices of CPUs and links into a rate, and says which branches carry it.

It proposes a rate, waits for the hosts and links to answer, and proposes again until nothing moves.
Rates are in messages per second.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from math import inf
from zlib import crc32

from overlayd.pricing.link_buyer import SAME_RATE
from overlayd.pricing.role import WAIT_LIMIT, Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.topics.pricing.branch_switch import BranchSwitch
from overlayd.topics.pricing.link_costs import LinkCosts
from overlayd.topics.pricing.rate import best_rate, charge_at, worth_at
from overlayd.topics.pricing.rate_search import RateSearch
from overlayd.wire.fields import MAX_PRICE
from overlayd.wire.messages import ControlMessage, Grant, Quote
from overlayd.wire.messages.topics import Appraisal, Carriage, Proposal
from overlayd.wire.share import Classic
from overlayd.wire.topics import SourceRole

# The least time between two proposals, which bounds the work when round trips take no time.
PACE = 0.01
# Hosts change their plans as the rate moves, so an adaptive source goes only this far each time.
MAX_MOVE = 1.5
# A branch closes only when the rate has all but stopped moving, since a lower one might pay.
STEADY = 0.02
# A branch begins to carry once its grants would keep this part of the rate.
READY = 0.9
LEAST_SHARE = 1e-9


@dataclass(slots=True)
class HostState:
    """A host that spends CPU on the topic."""

    switch: BranchSwitch = field(default_factory=BranchSwitch)
    proposal: Proposal | None = None
    appraisal: Appraisal | None = None
    # The rate that the host has made room for.
    allowed: float = 0.0


class TopicSource(Role):
    def __init__(
        self, name: str, role: SourceRole, exchange: Exchange, agenda: Agenda, classic: Classic | None
    ) -> None:
        super().__init__(name, exchange, agenda)
        self.role = role
        self.rate = 0.0
        self.wanted = role.entry_rate
        # What the producers need. A scenario's topic takes all that it can get.
        self.demand = inf
        self.host_states: dict[str, HostState] = {}
        self.link_costs = LinkCosts(exchange, classic is not None)
        self.switch = BranchSwitch()
        # The hosts that get messages, with the request that each made, and the Mbit/s that each may be sent.
        self.carried: dict[str, int] = {}
        self.allowances: dict[str, float] = {}
        # Set when the rate or an allowance changes; the host clears it.
        self.has_news = False
        self._classic = classic
        self._rate_search = RateSearch(crc32(f"{name}{exchange.serial()}".encode()) / 2**32)
        self._is_outdated = True
        self._decided_at = -inf
        self._asked_at = exchange.now
        self._due_at = inf
        self._late: set[str] = set()

    @property
    def limiting_demand(self) -> float | None:
        """The demand, if it is below `max_rate` and the topic uses anything that others could have."""
        if self.demand >= self.role.max_rate:
            return None
        return self.demand if self.role.legs or self.uses_a_budget else None

    @property
    def uses_a_budget(self) -> bool:
        """Whether any of its hosts has a limited CPU."""
        return any(state.appraisal and state.appraisal.has_budget for state in self.host_states.values())

    @property
    def is_at_demand(self) -> bool:
        return (self.limiting_demand or inf) * (1 - SAME_RATE) <= self.rate < self.role.max_rate

    def _bounds(self) -> tuple[float, float]:
        most = self.limiting_demand or self.role.max_rate
        return min(self.role.min_rate, most), most

    def adopt(self, role: SourceRole) -> None:
        self.role = role
        least, most = self._bounds()
        self.wanted = min(max(self.wanted, least), most)
        self.host_states = {
            host: self.host_states.get(host) or HostState() for host in (*role.branches, *role.transit)
        }
        self.carried = {host: request for host, request in self.carried.items() if host in role.branches}
        self.link_costs.adopt(role.legs, self.rate, self.carried)
        self._late.clear()
        self._asked_at, self.has_news = self._exchange.now, True
        self.recheck()

    def set_demand(self, demand: float, megabits: float | None = None) -> None:
        """`megabits` is what a message has been seen to put on the wire."""
        if self.link_costs.resize(megabits) or demand != self.demand:
            self.demand = demand
            self.recheck()
            self._agenda.due[self] = None

    def recheck(self) -> None:
        self._is_outdated = True

    def hears(self) -> Iterator[Interest]:
        yield from ((host, Appraisal, self.name, host) for host in self.host_states)
        yield from dict.fromkeys(
            interest for buyer in self.link_costs.buyers.values() for interest in buyer.hears()
        )

    def says(self) -> Iterator[Interest]:
        yield from ((host, kind, self.name) for host in self.host_states for kind in (Proposal, Carriage))
        yield from (interest for buyer in self.link_costs.buyers.values() for interest in buyer.says())

    def receive(self, message: ControlMessage) -> None:
        if type(message) is Appraisal:
            state = self.host_states[message.host]
            self._is_outdated |= message != state.appraisal
            state.appraisal = message
            self._late.discard(message.host)
            if state.proposal is not None and message.answered == state.proposal.number:
                state.allowed = message.allowed
        elif isinstance(message, Grant | Quote):
            self._is_outdated |= self.link_costs.buyers[message.flow].receive(message)
        else:
            for buyer in self.link_costs.buyers.values():
                buyer.receive(message)

    def tick(self) -> bool:
        late = set(self._awaited()) if self._exchange.now > self._asked_at + WAIT_LIMIT else set()
        self._late |= late
        lapsed = [buyer.leases.lapse_if_due(0.0) for buyer in self.link_costs.buyers.values()]
        return any(lapsed) or bool(late)

    def act(self) -> None:
        now = self._exchange.now
        if (self._is_outdated or self._due_at <= now) and next(self._awaited(), None) is None:
            self._due_at = self._decided_at + (self._classic.interval if self._classic else PACE)
            if self._due_at <= now:
                self._decide(now)
        if self._due_at > now:
            self._agenda.wake(self, self._due_at)
        self._enact()

    def _awaited(self) -> Iterator[str]:
        hosts = [delegate for buyer in self.link_costs.buyers.values() for delegate in buyer.awaited()]
        for host, state in self.host_states.items():
            if state.proposal and not (state.appraisal and state.appraisal.answered == state.proposal.number):
                hosts.append(host)
        return (host for host in hosts if host not in self._late and not self._exchange.is_silent(host))

    def _appraisals(self, hosts: Iterable[str]) -> dict[str, Appraisal]:
        found = (
            (host, self.host_states[host].appraisal) for host in hosts if not self._exchange.is_silent(host)
        )
        return {host: appraisal for host, appraisal in found if appraisal is not None}

    def _served_hosts(self) -> dict[str, Appraisal]:
        """The open branches that have consumers, with slots or planned."""
        found = self._appraisals(self.role.branches).items() if self.switch.is_open else ()
        return {
            host: a for host, a in found if self.host_states[host].switch.is_open and (a.worth or a.request)
        }

    def _decide(self, now: float) -> None:
        self._is_outdated, self._decided_at, self._asked_at = False, now, now
        before, served = self.wanted, self._served_hosts()
        wanted, surplus = self._best_rate(served)
        if self._rate_search.is_dwelling(now):
            wanted = before
        elif self._rate_search.trials:
            wanted = self._conclude_search(served, now) or wanted
        if abs(wanted - before) > SAME_RATE * before or wanted in self._bounds():
            self.wanted = wanted
        if self._classic:
            self._due_at = now + self._classic.interval if self.link_costs.buyers else inf
        else:
            is_steady = abs(wanted - before) < STEADY * before and not self._rate_search.is_dwelling(now)
            self._review_switches(served if is_steady else {}, surplus, now)
            served = self._served_hosts()
            charge = sum(appraisal.charge for appraisal in served.values())
            self._rate_search.watch(self.wanted, charge, *self._range(served), now)
            switches = (self.switch, *(state.switch for state in self.host_states.values()))
            self._due_at = min(self._rate_search.deadline(now), *(switch.deadline for switch in switches))
        worth = min(worth_at(list(served.values()), self.wanted), MAX_PRICE)
        # Consumers that have slots but are not in the plan have no marginal worth to go by.
        marginal = worth or sum(appraisal.gain for appraisal in served.values()) / self.wanted
        self.link_costs.bid(served, self.wanted, marginal, surplus)
        for host, state in self.host_states.items():
            is_open = (
                self.switch.is_open and state.switch.is_open if host in self.role.branches else bool(served)
            )
            self._propose(host, state, min(marginal, MAX_PRICE), is_open)

    def _best_rate(self, served: dict[str, Appraisal]) -> tuple[float, float]:
        """The next rate to want, and what one more message a second would gain there."""
        role, legs, appraisals = self.role, self.link_costs.of(None, *served), list(served.values())
        charging = [*appraisals, *self._appraisals(role.transit).values()]
        move = inf if self._classic else MAX_MOVE

        def profit(rate: float) -> float:
            tolls = sum([megabits * buyer.price_at(rate * megabits) for megabits, buyer in legs])
            return worth_at(appraisals, rate) - charge_at(charging, rate) - tolls

        floor, ceiling = self._range(served)
        most = max(min(ceiling, self.wanted * move), floor)
        least = min(max(floor, self.wanted / move), most)
        if not any(a.worth for a in appraisals):
            return min(max(role.entry_rate, least), most), 0.0
        rate = best_rate(profit, least, most)
        return rate, max(profit(rate), 0.0) if rate == ceiling else 0.0

    def _range(self, hosts: Collection[str]) -> tuple[float, float]:
        least, most = self._bounds()
        floor = max(least, LEAST_SHARE * self.role.entry_rate)
        return floor, max(min(most, self.link_costs.ceiling(None, *hosts)), floor)

    def _conclude_search(self, served: Collection[str], now: float) -> float | None:
        trials = self._rate_search.trials
        answers = [a.trial_gains for a in self._appraisals(self.role.branches).values() if a.host in served]
        if not answers or any(len(gains) != len(trials) for gains in answers):
            return None
        transit = sum(a.charge for a in self._appraisals(self.role.transit).values())
        price = transit + self.link_costs.price(None, *served)
        # Buying more would raise the price.
        tolls = [price * (rate - trials[0]) * max(rate / trials[0], 1.0) ** 0.5 for rate in trials]
        return self._rate_search.conclude([sum(gains) for gains in zip(*answers, strict=True)], tolls, now)

    def _review_switches(self, closable: Collection[str], surplus: float, now: float) -> None:
        gain = 0.0
        for host, appraisal in self._appraisals(self.role.branches).items():
            switch = self.host_states[host].switch
            toll, ceiling = self.link_costs.toll(host, self.wanted), self.link_costs.ceiling(host)
            if ceiling <= self.wanted * (1 + 2 * SAME_RATE):
                # The branch holds the whole topic back, so the toll is what the other branches lose.
                toll += max(surplus - appraisal.worth, 0.0) * self.wanted
            may_close = host in closable and self._was_tolled(host) and self._may_shut_out(host)
            switch.review(appraisal.gain, toll, ceiling, may_close, now)
            gain += max(appraisal.gain - toll, 0.0) if switch.is_open else 0.0
        transit = sum(a.charge for a in self._appraisals(self.role.transit).values()) * self.wanted
        may_close = bool(closable) and all(map(self._was_tolled, closable))
        toll = self.link_costs.toll(None, self.wanted) + transit
        self.switch.review(gain, toll, self.link_costs.ceiling(None), may_close, now)

    def _may_shut_out(self, host: str) -> bool:
        """An estimate may dip, and only traffic corrects it. So the topic rather slows down for its sake.

        At its `min_rate` it cannot, and then it must make way for any others who bid for the link.
        """
        is_slowest = self.wanted <= self.role.min_rate * (1 + SAME_RATE)
        return self.link_costs.is_declared(host) or (is_slowest and self.link_costs.price(host) > 0)

    def _was_tolled(self, host: str) -> bool:
        """Whether the host was asked for its gain."""
        proposal = self.host_states[host].proposal
        return proposal is not None and proposal.is_tolled

    def _propose(self, host: str, state: HostState, worth: float, is_open: bool) -> None:
        last, basis = state.proposal, state.appraisal.version if state.appraisal else 0
        is_tolled = bool(self.role.legs or self.role.transit) and not self._classic
        settings = (is_open, is_tolled, self._rate_search.trials)
        if last and last.wanted == self.wanted and (last.is_open, last.is_tolled, last.trials) == settings:
            if last.basis == basis:
                return
            number = last.number
        else:
            number = self._exchange.serial()
            # The host will give what this frees to others.
            state.allowed = min(state.allowed, self.wanted if is_open else 0.0)
        state.proposal = Proposal(self.name, number, basis, self.wanted, worth, *settings)
        self._exchange.post(host, state.proposal)

    def _enact(self) -> None:
        transit = (self.host_states[host].allowed for host in self._appraisals(self.role.transit))
        shared = min(self.wanted, self.link_costs.granted(None), *transit)
        # Like a stream, it may use what its links have to spare. A burst then need not wait for a bid.
        uses_spare = self.link_costs.has_measured_legs and not self.uses_a_budget
        kept = min(self.rate, self.wanted) if uses_spare else self.rate
        limits, carried = {}, {}
        for host, appraisal in self._served_hosts().items():
            limit = min(shared, self.host_states[host].allowed, self.link_costs.granted(host))
            if uses_spare and limit > 0:
                limit = min(self.role.max_rate, self.link_costs.granted(host))
            needed = kept or self._bounds()[0]
            if not self.link_costs.is_declared(host):
                needed = min(needed, self.link_costs.ceiling(host))
            is_ready = host in self.carried or limit >= READY * needed
            if appraisal.request and limit > 0 and is_ready:
                limits[host], carried[host] = limit, appraisal.request
        rate = min(limits.values(), default=0.0)
        for host, state in self.host_states.items():
            # Only the start of carrying is urgent; a rate can ride with the next proposal.
            request = carried.get(host, 0)
            told = Carriage(self.name, rate if request or host not in self.role.branches else 0.0, request)
            if state.proposal is not None:
                self._exchange.post(host, told, lazy=request == self.carried.get(host, 0))
        self.has_news |= rate != self.rate
        self.rate, self.carried = rate, carried
        allowances = self.link_costs.allowances([host for host in carried if host != self._exchange.name])
        self.has_news |= allowances != self.allowances
        self.allowances = allowances
