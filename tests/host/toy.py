"""A kind of traffic from outside the package: a host sends blocks to another, which counts them back."""

from math import inf
from typing import NamedTuple

from overlayd.cluster.layout import UNLIMITED, PlannedFlow, log_utility
from overlayd.cluster.planner import Planner
from overlayd.host.kind import Part, Status, TrafficKind
from overlayd.transport.layered import LayerBacklog
from overlayd.transport.transport import Carrier
from overlayd.wire.fields import Serial
from overlayd.wire.message_type import MessageType

LATENCY = 1.0
BLOCK = bytes(1000)


class Counted(NamedTuple):
    """Receiver to sender."""

    blocks: Serial


def flow_of(sender):
    return f"mirror:{sender}"


class MirrorPlanner(Planner):
    def flows(self, draft):
        asked = {
            host: member.profile.extras.get("mirror", b"").decode() for host, member in self.members.items()
        }
        self._pairs = {host: target for host, target in asked.items() if target in self.members}
        return {
            flow_of(host): PlannedFlow(
                host, target, None, (), log_utility(1.0), 0.0, UNLIMITED, carries_data=True
            )
            for host, target in self._pairs.items()
        }

    def add_roles(self, draft, shares):
        for host, target in self._pairs.items():
            shares[target].extras["mirror"] = host.encode()


class MirrorFlows(Carrier):
    has_plain_flows = True

    def __init__(self):
        self.incoming, self.outgoing, self.deadline = {}, {}, inf

    def ends(self):
        return self.incoming, self.outgoing


class Mirror(Part):
    messages = (Counted,)

    def __init__(self, ports):
        super().__init__(ports)
        self.sent = self.received = self.confirmed = 0
        self._flows = MirrorFlows()

    @property
    def deadline(self):
        return self._flows.deadline

    def mirror_to(self, host):
        self.ports.member.declare(extras=self.ports.member.profile.extras | {"mirror": host.encode()})

    def adopt(self, share):
        flows, transport, own = self._flows, self.ports.transport, flow_of(self.ports.exchange.name)
        if own not in share.flows:
            flows.outgoing = {}
        elif not flows.outgoing:
            flows.outgoing = {own: transport.open_outgoing(share.flows[own].receiver, LayerBacklog(LATENCY))}
        if not (sender := share.extras.get("mirror", b"").decode()):
            flows.incoming = {}
        elif flow_of(sender) not in flows.incoming:
            flows.incoming = {flow_of(sender): transport.open_incoming(flow_of(sender), sender, LATENCY)}
        return [flows]

    def receive(self, sender, message):
        self.confirmed = message.blocks

    def act(self):
        flows = self._flows
        for outgoing in flows.outgoing.values():
            if outgoing.bytes_per_second and outgoing.backlog.size < 10 * len(BLOCK):
                outgoing.push([(self.sent + number, 0, BLOCK) for number in range(10)])
                self.sent += 10
            if outgoing.deadline <= self.ports.exchange.now:
                outgoing.pump()
        for incoming in flows.incoming.values():
            self.received += len(incoming.take())
            self.ports.exchange.post(incoming.sender, Counted(self.received), lazy=True)
        ends = [*flows.incoming.values(), *flows.outgoing.values()]
        flows.deadline = min([end.deadline for end in ends], default=inf)


class MirrorStatus(Status):
    def add_state(self, part, state):
        state["mirror"] = {"received": part.received, "confirmed": part.confirmed}


MIRROR = TrafficKind("mirror", Mirror, MirrorPlanner, MirrorStatus(), messages={Counted: MessageType(200, 0)})
