"""What the coordinator wants the overlay to carry, before it is cut into shares. Rates are in Mbit/s."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from overlayd.cluster.naming import path_name
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Scenario, downlink_of, uplink_of
from overlayd.config.utility import Utility

# A flow needs some limit, and one process cannot send faster than this.
UNLIMITED = 10_000.0


class Paths:
    """The declared links between two hosts."""

    def __init__(self, scenario: Scenario) -> None:
        self._by_sender = defaultdict(list)
        for path in scenario.paths:
            receivers = frozenset(path.receivers)
            for sender in path.senders or (None,):
                self._by_sender[sender].append((receivers, path.route))

    def route(self, sender: str, receiver: str) -> tuple[str, ...]:
        paths = (*self._by_sender.get(sender, ()), *self._by_sender.get(None, ()))
        links = (
            link for receivers, route in paths if not receivers or receiver in receivers for link in route
        )
        return tuple(dict.fromkeys(links))


@lru_cache(1024)
def log_utility(weight: float) -> Utility:
    return Utility(weight=weight)


class Request(NamedTuple):
    """An entry in a section of a host's profile."""

    host: str
    section: str
    name: str


class PlannedFlow(NamedTuple):
    sender: str
    receiver: str
    parent: str | None
    # Host limits are not listed: they apply wherever there is one.
    route: tuple[str, ...]
    utility: Utility
    min_rate: float = 0.0
    max_rate: float | None = None
    # Whether the hosts' transport carries it, so that its sender must hear its rate.
    carries_data: bool = False
    is_of_scenario: bool = False
    # What is refused if its bounds cannot be kept.
    request: Request | None = None
    is_measured: bool = False
    # The links that tracing its route has found.
    found: tuple[str, ...] = ()
    max_delay: float | None = None
    max_degradation: float | None = None


class Buyer(NamedTuple):
    """A mesh's source, which bids for all the mesh's edges on a link."""

    name: str
    host: str


class LinkUser(NamedTuple):
    """Traffic that is not a flow, with one rate on all its links. Its owner bids through a `LinkAccess`."""

    owner: str
    links: tuple[str, ...]
    # Only a link's first price rests on this.
    utility: Utility
    floor: float = 0.0
    # Where floors may not all fit, the adaptive controller has it pay for its own or go.
    is_optional: bool = False
    # Only for a mesh's edge or a topic's measured branch, whose owner is its sender.
    receiver: str | None = None
    buyer: Buyer | None = None
    is_measured: bool = False


Traffic = PlannedFlow | LinkUser


@dataclass
class Layout:
    """`flows` has every flow that might run; `present` names those that do, parents first."""

    capacities: Mapping[str, float]
    flows: Mapping[str, PlannedFlow]
    present: list[str]
    # Flows that have ended, but whose owners may not know yet.
    leaving: Mapping[str, PlannedFlow] = field(default_factory=dict)
    # The same for all else that uses links. No name is both a flow's and a user's.
    users: Mapping[str, LinkUser] = field(default_factory=dict)
    leaving_users: Mapping[str, LinkUser] = field(default_factory=dict)

    def traffic(self, name: str) -> Traffic:
        return (
            self.leaving.get(name) or self.flows.get(name) or self.users.get(name) or self.leaving_users[name]
        )

    def resources(self, flow: PlannedFlow) -> Iterable[str]:
        """The declared limits on the flow."""
        # A program's flow to somewhere outside the overlay has its own host as its receiver.
        last = () if flow.receiver == flow.sender else (downlink_of(flow.receiver),)
        names = (uplink_of(flow.sender), *flow.route, *last)
        return [name for name in names if name in self.capacities]

    def links(self, flow: PlannedFlow) -> Iterable[str]:
        """All that may limit the flow. Measured ones merge under the first name, so the steadiest lead."""
        if not flow.is_measured:
            return self.resources(flow)
        ends = (path_name(flow.sender, flow.receiver), uplink_of(flow.sender), downlink_of(flow.receiver))
        return dict.fromkeys([*ends, *flow.route, *flow.found])

    def floors(self) -> dict[str, float]:
        """What each present flow must carry: its own minimum or a descendant's."""
        floors = {name: self.flows[name].min_rate for name in self.present}
        for name in reversed(self.present):
            parent = self.flows[name].parent
            if parent is not None:
                floors[parent] = max(floors[parent], floors[name])
        return floors


def planned_flows(scenario: Scenario, is_measured: bool = False) -> dict[str, PlannedFlow]:
    return {
        name: PlannedFlow(
            flow.sender,
            flow.receiver,
            flow.parent,
            flow.route,
            flow.utility,
            flow.min_rate / MEGABIT,
            flow.max_rate and flow.max_rate / MEGABIT,
            is_of_scenario=True,
            is_measured=is_measured,
            max_delay=flow.max_delay,
            max_degradation=flow.max_degradation,
        )
        for name, flow in scenario.flows.items()
    }
