"""Hosts that join, publish and subscribe one by one on the simulated network, as real ones would."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from overlayd.cluster.coordinator import Coordinator
from overlayd.cluster.layout import UNLIMITED
from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.streams import Publication, Subscription
from overlayd.config.keys.key_file import KEY_BYTES
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.host.host import Host
from overlayd.host.kind import TrafficKind
from overlayd.host.settings import HostSettings
from overlayd.kinds import TRAFFIC_KINDS
from overlayd.sim.network import PORT, Conditions, Network, address_of
from overlayd.transport.transport import BYTES_PER_MEGABIT

COORDINATOR = "coordinator"
_POLL = 0.01


class Overlay:
    def __init__(
        self,
        conditions: Conditions | None = None,
        seed: int = 0,
        coordinator_config: CoordinatorConfig | None = None,
        kinds: Sequence[TrafficKind] = TRAFFIC_KINDS,
    ) -> None:
        self.network = Network(conditions or Conditions(), seed, kinds)
        self.hosts = self.network.hosts
        self._coordinator_config = coordinator_config or CoordinatorConfig()
        self.start(COORDINATOR)

    @property
    def coordinator(self) -> Coordinator:
        coordinator = self.hosts[COORDINATOR].coordinator
        assert coordinator is not None
        return coordinator

    def start(self, name: str, **settings: Any) -> Host:
        join = () if name == COORDINATOR else (address_of(COORDINATOR),)
        plain = HostSettings(
            name, (bytes(KEY_BYTES),), name, PORT, join, coordinator_config=self._coordinator_config
        )
        return self.network.start(replace(plain, **settings))

    def publish(self, name: str, stream: str, **keys: Any) -> None:
        self.network.act(name, lambda host: host.parts["streams"].publish(stream, Publication(**keys)))

    def subscribe(self, name: str, stream: str, **keys: Any) -> None:
        self.network.act(name, lambda host: host.parts["streams"].subscribe(stream, Subscription(**keys)))

    def saturate(self, name: str, stream: str) -> None:
        """Has a stream that nobody subscribes to yet ask for all it can get, without the cost of data."""
        self.run_until(lambda: stream in self.hosts[name].parts["streams"].carried)
        source = self.hosts[name].parts["streams"].carried[stream].source
        assert source is not None
        source.demand.bytes_per_second = UNLIMITED * BYTES_PER_MEGABIT

    def run(self, seconds: float) -> None:
        self.network.run_until(self.network.now + seconds)

    def run_until(self, condition: Callable[[], object], limit: float = 60.0) -> float:
        """The seconds that it took."""
        began_at = self.network.now
        while not condition():
            if self.network.now > began_at + limit:
                raise TimeoutError(f"the condition did not come true in {limit:g} s of virtual time")
            self.run(_POLL)
        return self.network.now - began_at

    def parents(self, stream: str) -> dict[str, str]:
        """Whom each host takes the stream from, by its own account."""
        feeds = {
            n: host.parts["streams"].carried[stream].feed
            for n, host in self.hosts.items()
            if stream in host.parts["streams"].carried
        }
        return {name: feed.current.sender for name, feed in feeds.items() if feed.current and feed.is_open}

    def rates(self) -> dict[str, float]:
        """The enacted rates, in bit/s."""
        hosts = self.hosts.values()
        return {name: flow.rate * MEGABIT for host in hosts for name, flow in host.controller.flows.items()}

    def as_scenario(self) -> Scenario:
        """The present trees, so that the solver can say what their optimum is."""
        layout = self.coordinator.layout
        flows = {
            name: {
                "from": flow.sender,
                "to": flow.receiver,
                "parent": flow.parent,
                "route": [f"link {link}" for link in layout.resources(flow)],
                "utility": flow.utility,
                "min_rate": flow.min_rate * MEGABIT,
                "max_rate": flow.max_rate and flow.max_rate * MEGABIT,
            }
            for name, flow in ((name, layout.flows[name]) for name in layout.present)
        }
        links = {f"link {link}": {"capacity": rate * MEGABIT} for link, rate in layout.capacities.items()}
        return make_scenario({"links": links, "flows": flows})
