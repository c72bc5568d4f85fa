"""All of one host's roles in setting prices and rates: its flows, links and bounds, and the kinds' own."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from math import inf
from typing import cast

from overlayd.pricing.adaptive_flow import AdaptiveFlow
from overlayd.pricing.adaptive_link import AdaptiveLink
from overlayd.pricing.classic.bounds import BarrierBound, BarrierFlow, BarrierLink, ClassicBound
from overlayd.pricing.classic.rates import ClassicFlow, ClassicLink
from overlayd.pricing.delay.adaptive_bound import AdaptiveBound
from overlayd.pricing.delay.bound import BoundOwner
from overlayd.pricing.delegate import LinkDelegate
from overlayd.pricing.grants import revocation
from overlayd.pricing.owner import FlowOwner
from overlayd.pricing.role import TICK, Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.wire.bounds import BoundRole, Unmet
from overlayd.wire.messages import MESSAGE_TYPES, ControlMessage, Grant, Message
from overlayd.wire.share import Classic, FlowRole, LinkRole, Share


def _interest(host: str, message: Message) -> Interest:
    kind = type(message)
    return (host, kind, *message[: MESSAGE_TYPES[kind].subject_fields])


class Controller:
    def __init__(self, exchange: Exchange) -> None:
        self.flows: dict[str, FlowOwner] = {}
        self.links: dict[str, LinkDelegate] = {}
        self.bounds: dict[str, BoundOwner] = {}
        self._exchange = exchange
        self.agenda = Agenda()
        self.classic: Classic | None = None
        self._roles: dict[Role, None] = {}
        self._listeners: dict[Interest, list[Role]] = {}
        self._tick_at = inf
        self._takes_grants = True

    @property
    def deadline(self) -> float:
        return min(self._tick_at, self.agenda.deadline)

    @property
    def deals_in_grants(self) -> bool:
        return bool(self.links) or any(interest[1] is Grant for interest in self._listeners)

    def adopt(self, share: Share, other_roles: Callable[[], Iterable[Role]]) -> None:
        """Takes on new roles and drops old ones. A role that stays keeps its prices and grants.

        `other_roles` is called once `classic` is that of the share.
        """
        if share.classic and self.classic and replace(share.classic, step=self.classic.step) == self.classic:
            # The default step follows the capacities, and prices outlive it.
            self.classic.step = share.classic.step
        elif share.classic != self.classic:
            self.classic, self.flows, self.links, self.bounds = share.classic, {}, {}, {}
        self.flows = {name: self._flow(name, role) for name, role in share.flows.items()}
        self.links = {name: self._link(name, role, share.is_takeover) for name, role in share.links.items()}
        self.bounds = {name: self._bound(name, role) for name, role in share.bounds.items()}
        own = (*self.links.values(), *self.flows.values(), *self.bounds.values())
        before, self._roles = self._roles, dict.fromkeys([*own, *other_roles()])
        roles = self._roles
        for role in (*before, *roles):
            role.retired = role not in roles
        self.agenda.due.update(roles)
        self._tick_at = min(self._tick_at, self._exchange.now + TICK) if roles else inf

        spoken = {interest for role in roles for interest in role.says()}
        bounded = {role.flow for role in share.bounds.values()}
        self._exchange.retain(
            lambda host, said: (
                _interest(host, said) in spoken
                if isinstance(said, ControlMessage)
                else type(said) is not Unmet or said.flow in bounded
            )
        )
        self._listen(roles)

    def receive(self, sender: str, message: Message) -> None:
        """Passes the message to the roles that expect it from this sender, if any."""
        if self._takes_grants or type(message) is not Grant:
            self._deliver(sender, message)

    def forfeit_grants(self) -> None:
        """Stops all sending and distrusts what it has granted. Grants then wait for `take_grants`."""
        self._takes_grants = False
        for delegate, kind, *subject in self._listeners:
            if kind is Grant:
                self._deliver(str(delegate), revocation(*map(str, subject)))
        for link in self.links.values():
            link.forget_grants()
            self.agenda.due[link] = None

    def take_grants(self) -> None:
        self._takes_grants = True
        for sender, message in self._exchange.last_words():
            if type(message) is Grant:
                self._deliver(sender, message)

    def limit(self, name: str, demand: float) -> None:
        """Tells a flow's owner how much there is to send."""
        flow = self.flows.get(name)
        if flow is not None and flow.demand != demand:
            flow.limit_to(demand)
            self.agenda.due[flow] = None

    def resize(self, name: str, estimate: float) -> None:
        """Tells a link's delegate what has been measured of it."""
        if self.links[name].resize(estimate):
            self.agenda.due[self.links[name]] = None

    def observe(self, name: str, latency: float, queueing: float) -> None:
        """Tells the delegate of a path what has been measured of its delay."""
        self.links[name].observe(latency, queueing)
        self.agenda.due[self.links[name]] = None

    def recheck(self) -> None:
        """A host has gone silent or come back."""
        for link in self.links.values():
            link.recheck()
        self.agenda.due.update(self._roles)

    def run_timers(self) -> None:
        now = self._exchange.now
        self.agenda.advance(now)
        if self._tick_at <= now:
            self._tick_at = now + TICK
            self.agenda.due.update({role: None for role in self._roles if role.tick()})

    def act(self) -> None:
        """Lets the roles that have news act on it."""
        due, self.agenda.due = self.agenda.due, {}
        for role in due:
            if not role.retired:
                role.act()

    def _deliver(self, sender: str, message: Message) -> None:
        for role in self._listeners.get(_interest(sender, message), ()):
            role.receive(cast(ControlMessage, message))
            self.agenda.due[role] = None

    def _listen(self, roles: Iterable[Role]) -> None:
        listeners = defaultdict(list)
        for role in roles:
            for interest in role.hears():
                listeners[interest].append(role)
        self._listeners = dict(listeners)
        # Hosts get their shares at different times, so others may have spoken first.
        for sender, message in self._exchange.last_words():
            if not MESSAGE_TYPES[type(message)].periodic:
                self.receive(sender, message)

    def _flow(self, name: str, role: FlowRole) -> FlowOwner:
        flow = self.flows.get(name)
        if flow is None:
            parts = (name, role, self._exchange, self.agenda)
            if self.classic is None:
                flow = AdaptiveFlow(*parts)
            else:
                flow = (BarrierFlow if self.classic.is_barrier else ClassicFlow)(*parts, self.classic)
        flow.adopt(role)
        return flow

    def _link(self, name: str, role: LinkRole, is_takeover: bool) -> LinkDelegate:
        link = self.links.get(name)
        if link is None:
            parts = (name, role, self._exchange, self.agenda)
            if self.classic is None:
                link = AdaptiveLink(*parts)
            else:
                link = (BarrierLink if self.classic.is_barrier else ClassicLink)(*parts, self.classic)
            if is_takeover:
                # The link's former delegate may have granted it to flows that this plan knows nothing of.
                link.hold_raises()
        link.adopt(role)
        return link

    def _bound(self, name: str, role: BoundRole) -> BoundOwner:
        bound = self.bounds.get(name)
        if bound is None:
            parts = (name, role, self._exchange, self.agenda)
            if self.classic is None:
                bound = AdaptiveBound(*parts)
            else:
                bound = (BarrierBound if self.classic.is_barrier else ClassicBound)(*parts, self.classic)
        bound.adopt(role)
        return bound
