"""Joins what the transport sees of the network to the capacities that the controller shares out."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from overlayd.measurement.bottleneck_attribution import BottleneckAttribution
from overlayd.measurement.link_estimator import LinkEstimator
from overlayd.measurement.path_monitor import PathMonitor
from overlayd.pricing.controller import Controller
from overlayd.session.exchange import Exchange
from overlayd.transport.transport import Transport
from overlayd.wire.messages import AskTrain, MeasureMessage, Message, Reading, Verdict, Witness
from overlayd.wire.messages.transport import Passage
from overlayd.wire.share import PATH_PREFIX, Share

OBSERVE_GAP = EASE_GAP = 0.5


class MeasuredFlow(NamedTuple):
    """One that this host owns. `links` gives each link's delegate."""

    receiver: str
    links: Mapping[str, str]


class Measurer:
    def __init__(self, exchange: Exchange, controller: Controller, transport: Transport) -> None:
        # For the flows that this host receives, the flows that it owns, and the links it is delegate of.
        self.monitors: dict[str, PathMonitor] = {}
        self.attributions: dict[str, BottleneckAttribution] = {}
        self.estimators: dict[str, LinkEstimator] = {}
        self.deadline = inf
        self._exchange = exchange
        self._controller = controller
        self._transport = transport
        self._receivers: dict[str, str] = {}
        self._reported: dict[str, None] = {}
        # The host at the other end of each path that a bound crosses.
        self._bounded_paths: dict[str, str] = {}
        self._observe_at = self._ease_at = inf

    def adopt(self, share: Share, others: Mapping[str, MeasuredFlow]) -> None:
        """Call it after the controller and the transport have adopted the share."""
        was_measuring = self.monitors or self.attributions or self.estimators
        self._adopt_monitors(share)
        plain = ((name, role) for name, role in share.flows.items() if role.is_measured)
        owned = {**{name: MeasuredFlow(role.receiver, role.links) for name, role in plain}, **others}
        edges = {edge.flow for mesh in share.meshes.values() for edge in mesh.outbound.values()}
        self.attributions = {
            name: self.attributions.get(name) or BottleneckAttribution(self._exchange, name, name in edges)
            for name in owned
        }
        self._receivers = {name: receiver for name, (receiver, _) in owned.items()}
        for name, (_, links) in owned.items():
            self.attributions[name].adopt(links)
        self.estimators = {
            name: self.estimators.get(name) or LinkEstimator(self._exchange, name)
            for name, role in share.links.items()
            if any(crossing.is_measured for crossing in role.flows.values())
        }
        self._reported = {}
        for name, role in share.links.items():
            if name in self.estimators:
                self.estimators[name].adopt(role)
                self._apply(name)
            else:
                self._controller.resize(name, inf)
        self._find_bounded_paths(share)
        if was_measuring:
            self._exchange.retain(lambda _, said: self._is_current(said))

    def receive(self, sender: str, message: MeasureMessage) -> None:
        if isinstance(message, Witness):
            estimator = self.estimators.get(message.link)
            if estimator is not None and estimator.owners.get(message.flow) == sender:
                estimator.note(message)
                self._reported[message.link] = None
        elif attribution := self.attributions.get(message.flow):
            if isinstance(message, Verdict):
                if attribution.links.get(message.link) == sender:
                    attribution.note_verdict(message)
            elif self._receivers[message.flow] == sender:
                shown_at = sender if message.is_shown else None
                attribution.note_reading(message.passage, self._round_trip(message.flow), shown_at)

    def act(self) -> None:
        now, deadline = self._exchange.now, inf
        for monitor in self.monitors.values():
            if monitor.trains.deadline <= now:
                monitor.conclude_train()
            deadline = min(deadline, monitor.trains.deadline)
        if self._reported:
            for name in self._reported:
                link = self._controller.links[name]
                link.speed = self.estimators[name].speed
                self.estimators[name].weigh(link.wanted, link.usable_share)
                self._apply(name)
                self._ease_at = min(self._ease_at, now + EASE_GAP)
            self._reported.clear()
        if self._observe_at <= now:
            self._observe_paths()
        if self._ease_at <= now:
            self._ease()
        self.deadline = min(deadline, self._observe_at, self._ease_at)

    def _show(self, flow: str, passage: Passage) -> None:
        """A calm reading has nothing to attribute, and so need not come back by way of the flow's owner."""
        for link, estimator in self.estimators.items():
            if owner := estimator.owners.get(flow):
                estimator.note(Witness(link, flow, passage, False, self._exchange.least_round_trip(owner)))
                self._reported[link] = None

    def _ease(self) -> None:
        doubtful = [name for name, estimator in self.estimators.items() if estimator.is_doubtful]
        self._ease_at = self._exchange.now + EASE_GAP if doubtful else inf
        for name in doubtful:
            link = self._controller.links[name]
            self.estimators[name].ease(link.wanted, link.usable_share)
            self._apply(name)

    def _observe_paths(self) -> None:
        """Each hop of a bound's way has one path link, which speaks for the whole hop."""
        self._observe_at = self._exchange.now + OBSERVE_GAP
        for name, partner in self._bounded_paths.items():
            latency = round(self._exchange.least_round_trip(partner) / 2, 4)
            self._controller.observe(name, latency, self.estimators[name].take_mean_delay())

    def _find_bounded_paths(self, share: Share) -> None:
        self._bounded_paths = {}
        for name in self.estimators:
            link = share.links[name]
            flow = next((share.flows[flow] for flow in link.flows if flow in share.flows), None)
            if link.bounds and name.startswith(PATH_PREFIX) and flow is not None:
                self._bounded_paths[name] = (
                    flow.receiver if flow.sender == self._exchange.name else flow.sender
                )
        self._observe_at = (
            min(self._observe_at, self._exchange.now + OBSERVE_GAP) if self._bounded_paths else inf
        )

    def _apply(self, link: str) -> None:
        self._controller.resize(link, self.estimators[link].capacity)

    def _round_trip(self, flow: str) -> float:
        """To the flow's other end, without queues."""
        role, partner = self._controller.flows.get(flow), self._receivers[flow]
        if role is not None and partner == self._exchange.name:
            partner = role.role.sender
        return self._exchange.least_round_trip(partner)

    def _adopt_monitors(self, share: Share) -> None:
        known, self.monitors = self.monitors, {}
        edges = {edge.flow for mesh in share.meshes.values() for edge in mesh.inbound.values()}
        for name, (carrier, incoming) in self._transport.incoming.items():
            if not carrier.measures(name):
                incoming.watcher = None
                continue
            owner = self._exchange.name if name in share.flows else incoming.sender
            if incoming.watcher is None or name not in known:
                show = self._show if name in edges else None
                incoming.watcher = self.monitors[name] = PathMonitor(
                    self._exchange, name, incoming.sender, owner, carrier.is_often_quiet, show
                )
                if incoming.opened_at < inf:
                    incoming.watcher.restart()
            else:
                self.monitors[name] = known[name]
                known[name].owner = owner

    def _is_current(self, said: Message) -> bool:
        if isinstance(said, Reading | AskTrain):
            return said.flow in self.monitors
        if isinstance(said, Witness):
            return said.flow in self.attributions and said.link in self.attributions[said.flow].links
        if isinstance(said, Verdict):
            return said.link in self.estimators and said.flow in self.estimators[said.link].owners
        return True
