"""A scenario run on the simulated network."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.errors import InputError
from overlayd.config.host.controller import ControlSettings
from overlayd.config.keys.key_file import KEY_BYTES
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Event, Scenario
from overlayd.config.scenario.timeline import Situation, choose_coordinator
from overlayd.host.host import Host
from overlayd.host.settings import HostSettings
from overlayd.host.status.state import host_state
from overlayd.meshes.part import Meshes
from overlayd.meshes.status import mesh_states
from overlayd.overlay_state import State, merge_meshes, merge_topics, overlay_state
from overlayd.sim.network import PORT, Conditions, Network, address_of
from overlayd.topics.part import Topics
from overlayd.topics.status import topic_states

SAMPLES_PER_SECOND = 20
JOIN_LIMIT = 300.0
_KEY = bytes(range(KEY_BYTES))


class Simulation:
    """Time 0 is when every host has its share and no price is known. Joining comes before it."""

    def __init__(
        self,
        scenario: Scenario,
        control: ControlSettings | None = None,
        conditions: Conditions | None = None,
        seed: int = 0,
        test_traffic: bool = False,
        network: Network | None = None,
        told: Scenario | None = None,
    ) -> None:
        """A `network` replaces `conditions`. Hosts that are `told` another scenario measure their flows."""
        self.scenario = scenario
        self.situation = Situation(scenario)
        self.network = network or Network(conditions or Conditions(), seed)
        self.coordinator = choose_coordinator(told or scenario)
        self._coordinator_config = CoordinatorConfig(
            told or scenario, control or ControlSettings(), test_traffic, discover="all" if told else "off"
        )
        self._events = deque(scenario.events)
        self._join()
        self._began_at = self.network.now
        self._messages_before = self._messages_so_far()
        self.network.sent_datagrams = self.network.sent_bytes = 0
        for name in self.network.hosts:
            self.network.act(name, Host.release)

    @property
    def time(self) -> float:
        return self.network.now - self._began_at

    @property
    def sent_messages(self) -> int:
        """Messages between hosts since time 0, repeats included."""
        return self._messages_so_far() - self._messages_before

    def rates(self) -> dict[str, float]:
        """The enacted rates, in bit/s."""
        hosts = self.network.hosts.values()
        return {name: flow.rate * MEGABIT for host in hosts for name, flow in host.controller.flows.items()}

    def topics(self) -> dict[str, dict[str, Any]]:
        """Each present topic's enacted `rate`, and how many of each class are `admitted`."""
        hosts = self.network.hosts.values() if self.scenario.topics else ()
        merged = merge_topics(self.scenario, (topic_states(host.part(Topics).allocation) for host in hosts))
        return {name: {key: topic[key] for key in ("rate", "admitted")} for name, topic in merged.items()}

    def meshes(self) -> dict[str, dict[str, Any]]:
        """Each present mesh's enacted `rate`, and its `edges`."""
        hosts = self.network.hosts.values() if self.scenario.meshes else ()
        merged = merge_meshes(
            self.scenario, (mesh_states(host.part(Meshes).allocation, host.name) for host in hosts)
        )
        return {name: {key: mesh[key] for key in ("rate", "edges")} for name, mesh in merged.items()}

    def state(self) -> State:
        return self._combine([host_state(host) for host in self.network.hosts.values()])

    def run_until(self, time: float) -> None:
        while self._events and self._events[0].at <= time:
            event = self._events.popleft()
            self.network.run_until(self._began_at + event.at)
            self._play(event)
        self.network.run_until(self._began_at + time)

    def samples(self, duration: float) -> Iterator[float]:
        """Runs to `duration`, pausing at time 0, every 50 ms and the end."""
        for sample in range(int(duration * SAMPLES_PER_SECOND) + 2):
            time = min(sample / SAMPLES_PER_SECOND, duration)
            self.run_until(time)
            yield time
            if time >= duration:
                return

    def crash(self, name: str) -> None:
        self._messages_before -= self.network.crash(name).exchange.sent_messages

    def restart(self, name: str) -> None:
        self.network.start(self._settings(name))

    def _combine(self, states: Sequence[Mapping[str, Any]]) -> State:
        return overlay_state(self.scenario, self.situation.capacities, states)

    def _play(self, event: Event) -> None:
        self.situation.apply(event)
        if event.crash is not None:
            self.crash(event.crash)
        elif event.restart is not None:
            self.restart(event.restart)

    def _settings(self, name: str) -> HostSettings:
        join = () if name == self.coordinator else (address_of(self.coordinator),)
        return HostSettings(name, (_KEY,), name, PORT, join, coordinator_config=self._coordinator_config)

    def _join(self) -> None:
        network = self.network
        for name in dict.fromkeys([self.coordinator, *self.scenario.host_names]):
            network.start(self._settings(name), held=True)
        while not self._all_have_shares():
            if network.now > JOIN_LIMIT:
                raise InputError(
                    f"the hosts could not all join in {JOIN_LIMIT:g} s of virtual time; "
                    "the loss or the latency is too high"
                )
            network.run_until(network.now + 1 / SAMPLES_PER_SECOND)

    def _all_have_shares(self) -> bool:
        hosts = self.network.hosts
        coordinator = hosts[self.coordinator].coordinator
        assert coordinator is not None
        versions = {name: version for name, (version, _) in coordinator.share_sender.sent.items()}
        return coordinator.is_planned and versions == {
            name: host.member.version for name, host in hosts.items()
        }

    def _messages_so_far(self) -> int:
        return sum(host.exchange.sent_messages for host in self.network.hosts.values())
