"""Meshes at one host: their edges' rates, and the files and streams that they carry."""

from collections.abc import Iterable, Mapping

from overlayd.host.kind import Part, Ports
from overlayd.measurement.measurer import MeasuredFlow
from overlayd.meshes.data.allocation import MeshAllocation
from overlayd.meshes.transfers import Transfers
from overlayd.pricing.role import Role
from overlayd.transport.transport import Carrier
from overlayd.wire.messages.transfers import TRANSFER_TYPES, TransferMessage
from overlayd.wire.share import Share


class Meshes(Part):
    messages = TRANSFER_TYPES

    def __init__(self, ports: Ports) -> None:
        super().__init__(ports)
        self.allocation = MeshAllocation(ports.member, ports.controller, ports.transport)
        self.transfers = Transfers(ports.exchange, self.allocation)

    @property
    def is_idle(self) -> bool:
        return not (self.allocation.parts or self.transfers.is_active)

    @property
    def slack(self) -> float:
        return min([edges.slack for edges in self.allocation.edges.values()], default=0.0)

    @property
    def deadline(self) -> float:
        return min(self.allocation.deadline, self.transfers.deadline)

    def roles(self, share: Share) -> Iterable[Role]:
        return self.allocation.roles(share)

    def adopt(self, share: Share) -> Iterable[Carrier]:
        self.allocation.adopt(share)
        return self.allocation.edges.values()

    def measured_flows(self, share: Share) -> Mapping[str, MeasuredFlow]:
        edges = (item for mesh in share.meshes.values() if mesh.is_measured for item in mesh.outbound.items())
        return {edge.flow: MeasuredFlow(host, edge.links) for host, edge in edges}

    def receive(self, sender: str, message: TransferMessage) -> None:
        self.transfers.receive(sender, message)

    def recheck(self) -> None:
        for member in self.allocation.members.values():
            member.allocator.recheck()

    def act(self) -> None:
        self.allocation.act()
        self.transfers.act()
        for edges in self.allocation.edges.values():
            if edges.deadline <= self.ports.exchange.now:
                edges.act()
        self.transfers.collect()
