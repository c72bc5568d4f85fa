"""All of one host's roles in setting prices and rates: its flows, links, bounds, topics and meshes."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from math import inf
from typing import cast

from overlayd.meshes.pricing.allocator import MeshAllocator
from overlayd.meshes.pricing.classic.allocator import ClassicMesh
from overlayd.meshes.pricing.member import MeshMember
from overlayd.meshes.pricing.plans import PlanFollower
from overlayd.meshes.pricing.source import MeshSource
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
from overlayd.topics.pricing.admission import AdmissionControl
from overlayd.topics.pricing.source import TopicSource
from overlayd.wire.bounds import BoundRole, Unmet
from overlayd.wire.meshes import MeshRole
from overlayd.wire.messages import KINDS, ControlMessage, Grant, Message
from overlayd.wire.share import Classic, FlowRole, LinkRole, Share
from overlayd.wire.topics import SourceRole


def _thread(host: str, message: Message) -> Interest:
    kind = type(message)
    return (host, kind, *message[: KINDS[kind].subject_fields])


def _essence(role: MeshRole) -> tuple[object, ...]:
    return role.source, role.goal, role.graph is None


class Controller:
    def __init__(self, exchange: Exchange) -> None:
        self.flows: dict[str, FlowOwner] = {}
        self.links: dict[str, LinkDelegate] = {}
        self.bounds: dict[str, BoundOwner] = {}
        self._exchange = exchange
        self._agenda = Agenda()
        self.sources: dict[str, TopicSource] = {}
        self.admission = AdmissionControl(exchange, self._agenda)
        self.meshes: dict[str, MeshMember] = {}
        self._classic: Classic | None = None
        self._listeners: dict[Interest, list[Role]] = {}
        self._tick_at = inf
        self._takes_grants = True

    @property
    def deadline(self) -> float:
        return min(self._tick_at, self._agenda.deadline)

    @property
    def deals_in_grants(self) -> bool:
        return bool(self.links) or any(thread[1] is Grant for thread in self._listeners)

    def adopt(self, share: Share) -> None:
        """Takes on new roles and drops old ones. A role that stays keeps its prices and grants."""
        before = self._roles()
        if (
            share.classic
            and self._classic
            and replace(share.classic, step=self._classic.step) == self._classic
        ):
            # The default step follows the capacities, and prices outlive it.
            self._classic.step = share.classic.step
        elif share.classic != self._classic:
            self._classic, self.flows, self.links, self.bounds = share.classic, {}, {}, {}
            self.sources, self.meshes = {}, {}
        self.flows = {name: self._flow(name, role) for name, role in share.flows.items()}
        self.links = {name: self._link(name, role, share.is_takeover) for name, role in share.links.items()}
        self.bounds = {name: self._bound(name, role) for name, role in share.bounds.items()}
        self.sources = {name: self._source(name, role) for name, role in share.sources.items()}
        self.meshes = {name: self._mesh(name, role) for name, role in share.meshes.items()}
        self.admission.adopt(share)
        roles = self._roles()
        for role in (*before, self.admission):
            role.retired = role not in roles
        self._agenda.due.update(roles)
        self._tick_at = min(self._tick_at, self._exchange.now + TICK) if roles else inf

        spoken = {thread for role in roles for thread in role.says()}
        bounded = {role.flow for role in share.bounds.values()}
        self._exchange.retain(
            lambda host, said: (
                _thread(host, said) in spoken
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
            self._agenda.due[link] = None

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
            self._agenda.due[flow] = None

    def limit_topic(self, name: str, demand: float) -> None:
        source = self.sources.get(name)
        if source is not None and source.demand != demand:
            source.demand = demand
            source.recheck()
            self._agenda.due[source] = None

    def resize(self, name: str, estimate: float) -> None:
        """Tells a link's delegate what has been measured of it."""
        if self.links[name].resize(estimate):
            self._agenda.due[self.links[name]] = None

    def observe(self, name: str, latency: float, queueing: float) -> None:
        """Tells the delegate of a path what has been measured of its delay."""
        self.links[name].observe(latency, queueing)
        self._agenda.due[self.links[name]] = None

    def connect(self, topic: str, class_name: str, count: int) -> None:
        """Tells how many consumers of a class are at this host."""
        self.admission.connect(topic, class_name, count)
        self._agenda.due[self.admission] = None

    def limit_cpu(self, units_per_second: float | None) -> None:
        capacity = inf if units_per_second is None else units_per_second
        if capacity != self.admission.capacity:
            self.admission.capacity = capacity
            self.admission.recheck()
            self._agenda.due[self.admission] = None

    def recheck(self) -> None:
        """A host has gone silent or come back."""
        for link in self.links.values():
            link.recheck()
        for source in self.sources.values():
            source.recheck()
        for mesh in self.meshes.values():
            mesh.allocator.recheck()
        self.admission.recheck()
        self._agenda.due.update(self._roles())

    def run_timers(self) -> None:
        now = self._exchange.now
        self._agenda.advance(now)
        if self._tick_at <= now:
            self._tick_at = now + TICK
            self._agenda.due.update({role: None for role in self._roles() if role.tick()})

    def act(self) -> bool:
        """Lets the roles that have news act on it. False if there were none."""
        due = self._agenda.due
        if not due:
            return False
        self._agenda.due = {}
        for role in due:
            if not role.retired:
                role.act()
        return True

    def _deliver(self, sender: str, message: Message) -> None:
        for role in self._listeners.get(_thread(sender, message), ()):
            role.receive(cast(ControlMessage, message))
            self._agenda.due[role] = None

    def _roles(self) -> dict[Role, None]:
        topics = [*self.sources.values(), *([self.admission] if self.admission.audiences else [])]
        meshes = [role for mesh in self.meshes.values() for role in (*mesh.allocator.roles(), mesh)]
        return dict.fromkeys(
            [*self.links.values(), *self.flows.values(), *self.bounds.values(), *topics, *meshes]
        )

    def _listen(self, roles: Iterable[Role]) -> None:
        listeners = defaultdict(list)
        for role in roles:
            for thread in role.hears():
                listeners[thread].append(role)
        self._listeners = dict(listeners)
        # Hosts get their shares at different times, so others may have spoken first.
        for sender, message in self._exchange.last_words():
            if not KINDS[type(message)].periodic:
                self.receive(sender, message)

    def _flow(self, name: str, role: FlowRole) -> FlowOwner:
        flow = self.flows.get(name)
        if flow is None:
            parts = (name, role, self._exchange, self._agenda)
            if self._classic is None:
                flow = AdaptiveFlow(*parts)
            else:
                flow = (BarrierFlow if self._classic.is_barrier else ClassicFlow)(*parts, self._classic)
        flow.adopt(role)
        return flow

    def _link(self, name: str, role: LinkRole, is_takeover: bool) -> LinkDelegate:
        link = self.links.get(name)
        if link is None:
            parts = (name, role, self._exchange, self._agenda)
            if self._classic is None:
                link = AdaptiveLink(*parts)
            else:
                link = (BarrierLink if self._classic.is_barrier else ClassicLink)(*parts, self._classic)
            if is_takeover:
                # The link's former delegate may have granted it to flows that this plan knows nothing of.
                link.hold_raises()
        link.adopt(role)
        return link

    def _source(self, name: str, role: SourceRole) -> TopicSource:
        source = self.sources.get(name) or TopicSource(
            name, role, self._exchange, self._agenda, self._classic
        )
        source.adopt(role)
        return source

    def _mesh(self, name: str, role: MeshRole) -> MeshMember:
        mesh = self.meshes.get(name)
        if mesh is None or _essence(mesh.role) != _essence(role):
            mesh = MeshMember(self._allocator(name, role), self._exchange, self._agenda)
        mesh.adopt(role)
        return mesh

    def _allocator(self, name: str, role: MeshRole) -> MeshAllocator:
        parts = (name, role, self._exchange, self._agenda)
        if self._classic is not None:
            return ClassicMesh(*parts)
        return MeshSource(*parts) if role.graph is not None else PlanFollower(*parts)

    def _bound(self, name: str, role: BoundRole) -> BoundOwner:
        bound = self.bounds.get(name)
        if bound is None:
            parts = (name, role, self._exchange, self._agenda)
            if self._classic is None:
                bound = AdaptiveBound(*parts)
            else:
                bound = (BarrierBound if self._classic.is_barrier else ClassicBound)(*parts, self._classic)
        bound.adopt(role)
        return bound
