"""Joins what the relay sees of the network to the capacities that the controller shares out."""

from math import inf

from overlayd.measurement.bottleneck_attribution import Blame
from overlayd.measurement.link_estimator import Assessor
from overlayd.measurement.path_monitor import Gauge
from overlayd.pricing.controller import Controller
from overlayd.session.exchange import Exchange
from overlayd.transport.transport import Relay
from overlayd.wire.messages import AskTrain, MeasureMessage, Message, Reading, Verdict, Witness
from overlayd.wire.share import PATH_PREFIX, Share

OBSERVE_GAP = EASE_GAP = 0.5


class Measuring:
    def __init__(self, exchange: Exchange, controller: Controller, relay: Relay) -> None:
        # For the flows that this host receives, the flows that it owns, and the links it is delegate of.
        self.gauges: dict[str, Gauge] = {}
        self.blames: dict[str, Blame] = {}
        self.assessors: dict[str, Assessor] = {}
        self.deadline = inf
        self._exchange = exchange
        self._controller = controller
        self._relay = relay
        self._receivers: dict[str, str] = {}
        self._draining: dict[str, float] = {}
        self._testified: dict[str, None] = {}
        # The host at the other end of each path that a bound crosses.
        self._bounded_paths: dict[str, str] = {}
        self._observe_at = self._ease_at = inf

    def adopt(self, share: Share) -> None:
        """Call it after the controller and the relay have adopted the share."""
        was_measuring = self.gauges or self.blames or self.assessors
        self._adopt_gauges(share)
        owned = {name: (role.receiver, role.links) for name, role in share.flows.items() if role.is_measured}
        for mesh in share.meshes.values():
            if mesh.is_measured:
                owned |= {edge.flow: (host, edge.links) for host, edge in mesh.outbound.items()}
        self.blames = {name: self.blames.get(name) or Blame(self._exchange, name) for name in owned}
        self._receivers = {name: receiver for name, (receiver, _) in owned.items()}
        for name, (_, links) in owned.items():
            self.blames[name].adopt(links)
        self.assessors = {
            name: self.assessors.get(name) or Assessor(self._exchange, name)
            for name, role in share.links.items()
            if any(crossing.is_measured for crossing in role.flows.values())
        }
        self._draining, self._testified = {}, {}
        for name, role in share.links.items():
            if name in self.assessors:
                self.assessors[name].adopt(role)
                self._apply(name)
            else:
                self._controller.resize(name, inf)
        self._find_bounded_paths(share)
        if was_measuring:
            self._exchange.retain(lambda _, said: self._is_current(said))

    def receive(self, sender: str, message: MeasureMessage) -> None:
        if isinstance(message, Witness):
            assessor = self.assessors.get(message.link)
            if assessor is not None and assessor.owners.get(message.flow) == sender:
                assessor.note(message)
                self._testified[message.link] = None
        elif blame := self.blames.get(message.flow):
            if isinstance(message, Verdict):
                if blame.links.get(message.link) == sender:
                    blame.note_verdict(message)
            elif self._receivers[message.flow] == sender:
                blame.note_reading(message.passage)

    def act(self) -> None:
        now, deadline = self._exchange.now, inf
        for gauge in self.gauges.values():
            if gauge.trains.deadline <= now:
                gauge.conclude_train()
            deadline = min(deadline, gauge.trains.deadline)
        if self._testified:
            for name in self._testified:
                link = self._controller.links[name]
                link.speed = self.assessors[name].speed
                self.assessors[name].weigh(link.wanted, link.usable_share)
                self._apply(name)
                self._ease_at = min(self._ease_at, now + EASE_GAP)
            self._testified.clear()
        if self._draining:
            for name in [name for name, until in self._draining.items() if until <= now]:
                self._apply(name)
            deadline = min([deadline, *self._draining.values()])
        if self._observe_at <= now:
            self._observe_paths()
        if self._ease_at <= now:
            self._ease()
        self.deadline = min(deadline, self._observe_at, self._ease_at)

    def _ease(self) -> None:
        doubtful = [name for name, assessor in self.assessors.items() if assessor.is_doubtful]
        self._ease_at = self._exchange.now + EASE_GAP if doubtful else inf
        for name in doubtful:
            link = self._controller.links[name]
            self.assessors[name].ease(link.wanted, link.usable_share)
            self._apply(name)

    def _observe_paths(self) -> None:
        """Each hop of a bound's way has one path link, which speaks for the whole hop."""
        self._observe_at = self._exchange.now + OBSERVE_GAP
        for name, partner in self._bounded_paths.items():
            peer = self._exchange.peers.get(partner)
            latency = round(peer.round_trip.least / 2, 4) if peer else 0.0
            self._controller.observe(name, latency, self.assessors[name].take_mean_delay())

    def _find_bounded_paths(self, share: Share) -> None:
        self._bounded_paths = {}
        for name in self.assessors:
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
        now, estimate = self._exchange.now, self.assessors[link].estimate
        self._controller.resize(link, estimate.capacity(now))
        self._draining.pop(link, None)
        if estimate.changes_at(now) < inf:
            self._draining[link] = estimate.changes_at(now)

    def _adopt_gauges(self, share: Share) -> None:
        known, self.gauges = self.gauges, {}
        flows = [
            (name, incoming, stream.role.is_measured)
            for stream in self._relay.streams.values()
            for name, incoming in stream.feed.flows.items()
        ] + [
            (edges.role.inbound[host].flow, incoming, edges.role.is_measured)
            for edges in self._relay.meshes.values()
            for host, incoming in edges.incoming.items()
        ]
        for name, incoming, is_measured in flows:
            if not is_measured:
                incoming.watcher = None
                continue
            owner = self._exchange.name if name in share.flows else incoming.sender
            if incoming.watcher is None or name not in known:
                incoming.watcher = self.gauges[name] = Gauge(self._exchange, name, incoming.sender, owner)
                if incoming.opened_at < inf:
                    incoming.watcher.restart()
            else:
                self.gauges[name] = known[name]
                known[name].owner = owner

    def _is_current(self, said: Message) -> bool:
        if isinstance(said, Reading | AskTrain):
            return said.flow in self.gauges
        if isinstance(said, Witness):
            return said.flow in self.blames and said.link in self.blames[said.flow].links
        if isinstance(said, Verdict):
            return said.link in self.assessors and said.flow in self.assessors[said.link].owners
        return True
