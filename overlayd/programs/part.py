"""The flows that programs have registered with this host. They are plain flows, with no data path."""

from overlayd.cluster.member import entitlement_of
from overlayd.config.host.programs import Registration
from overlayd.host.kind import Part, Ports
from overlayd.wire.profile import Sending


class Programs(Part):
    is_idle = True

    def __init__(self, ports: Ports) -> None:
        super().__init__(ports)
        self.registrations: dict[str, Registration] = {}

    def register(self, name: str, registration: Registration) -> None:
        self.registrations[name] = registration
        self._declare()

    def unregister(self, name: str) -> None:
        del self.registrations[name]
        self._declare()

    def _declare(self) -> None:
        asked = self.registrations.items()
        self.ports.member.declare(
            flows={name: Sending(*entitlement_of(r), r.to, r.route) for name, r in asked}
        )
