"""A testbed whose daemons run in namespaces, on links that the kernel shapes."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.schema import Event, Scenario
from overlayd.overlay_state import State
from overlayd.scenario_network import without_network
from overlayd.testbed.errors import TestbedError
from overlayd.testbed.files import HostFiles, write_testbed
from overlayd.testbed.forwarding import Forwarder
from overlayd.testbed.namespaces import check_machine
from overlayd.testbed.network import Network
from overlayd.testbed.observer import Observer
from overlayd.testbed.processes import Testbed
from overlayd.testbed.topology import NetworkOptions, Topology


class ShapedTestbed(Testbed):
    """With `discover`, the daemons are told nothing of the network. Every flow carries data."""

    def __init__(
        self,
        scenario: Scenario,
        control: ControlSettings,
        transport: str,
        folder: Path,
        discover: bool = False,
        options: NetworkOptions | None = None,
    ) -> None:
        self.network = Network(Topology(scenario, options or NetworkOptions()))
        check_machine()
        self._discover = discover
        self._held = ExitStack()
        super().__init__(scenario, control, transport, folder, carries_data=True)

    async def __aexit__(self, *_: object) -> None:
        with self._held:
            await super().__aexit__()

    async def start(self, on_progress: Callable[[int], None] = lambda _: None) -> None:
        self._held.enter_context(self.network)
        for name, files in self.hosts.items():
            forwarder = Forwarder(self.network.namespace(name), files.address.port)
            try:
                await forwarder.start()
            except OSError as error:
                raise TestbedError(f"cannot forward {files.http} to host {name}: {error}") from None
            self._held.callback(forwarder.close)
        await super().start(on_progress)
        self.observer = Observer(self.network)
        self._held.callback(asyncio.create_task(self.observer.run()).cancel)

    def _write_files(self, control: ControlSettings, transport: str) -> dict[str, HostFiles]:
        told = without_network(self.scenario) if self._discover else self.scenario
        addresses = {name: node.address for name, node in self.network.topology.hosts.items()}
        return write_testbed(self.folder, told, control, transport, True, addresses, self._discover)

    def _spawn(self, name: str) -> None:
        with self.network.namespace(name).entered():
            super()._spawn(name)

    def _play(self, event: Event) -> None:
        super()._play(event)
        if event.link is not None and event.capacity is not None:
            self.network.set_capacity(event.link, event.capacity)

    def _host_entry(self, name: str) -> dict[str, Any]:
        place = {"address": self.network.address(name), "netns": self.network.namespace(name).path}
        return super()._host_entry(name) | place

    def _combine(self, states: list[State]) -> State:
        # What the daemons found is kept apart, even where it has the name of one of the scenario's limits.
        state = super()._combine([own | {"links": {}} for own in states] if self._discover else states)
        if self._discover:
            state["discovered_links"] = {name: link for own in states for name, link in own["links"].items()}
        for name, figures in self.observer.link_figures().items():
            state["links"][name]["kernel"] = figures
        self._count_deliveries(state["flows"])
        return state

    def _count_deliveries(self, flows: dict[str, dict[str, Any]]) -> None:
        """The kernel cannot tell flows between the same two hosts apart, so their receiver divides them."""
        pairs, arrivals = self.network.topology.flow_pairs, self.observer.arrival_rates()
        metered: dict[tuple[str, str], float] = defaultdict(float)
        for name, flow in flows.items():
            metered[pairs[name]] += flow["delivered"]
        for name, flow in flows.items():
            if flow["delivered"]:
                flow["delivered"] *= arrivals[pairs[name]] / metered[pairs[name]]
