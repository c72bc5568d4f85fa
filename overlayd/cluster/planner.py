"""How a kind of traffic plugs into the coordinator."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

from overlayd.cluster.layout import Layout, LinkUser, Paths, PlannedFlow
from overlayd.cluster.roster import Roster
from overlayd.cluster.snapshot import Snapshot
from overlayd.config.errors import quote
from overlayd.config.host.controller import ControlSettings, Discovery
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation
from overlayd.measurement.routes.route_map import Path
from overlayd.session.exchange import Exchange
from overlayd.wire.digest import Overview
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.share import Share


@dataclass(frozen=True)
class CoordinatorConfig:
    """What a coordinator is given to run."""

    scenario: Scenario = field(default_factory=Scenario)
    control: ControlSettings = field(default_factory=ControlSettings)
    test_traffic: bool = False
    trees_by_rate: bool = True
    snapshot: Snapshot | None = None
    discover: Discovery = "off"


@dataclass
class Draft:
    """One plan while it is made. Each step fills in what the next ones read. Rates are in Mbit/s."""

    situation: Situation
    # The hosts of the scenario's traffic that are not here.
    missing: Collection[str]
    layout: Layout
    # The links that tracing has found on each measured path.
    found: Mapping[Path, tuple[str, ...]] = field(default_factory=dict)
    # For each user of links, the delegate of each.
    user_links: Mapping[str, dict[str, str]] = field(default_factory=dict)


class Planner:
    """One kind at the coordinator. It says what is to be carried, and never computes a rate."""

    # The types of message from members that `receive` takes.
    messages: Collection[type] = ()

    def __init__(self, exchange: Exchange, roster: Roster) -> None:
        self.exchange = exchange
        self.roster = roster
        self.members = roster.members

    @property
    def deadline(self) -> float:
        """When to call `step`."""
        return inf

    def configure(self, config: CoordinatorConfig, paths: Paths) -> Iterable[str]:
        """At the start, and after each reload. Returns the hosts that the scenario's traffic needs."""
        self.config, self.paths = config, paths
        return ()

    def receive(self, sender: str, message: Any) -> bool:
        """Says whether a new plan is needed, as `wake` and `step` do."""
        return False

    def wake(self) -> bool:
        """Members, their requests or their suspicions of one another have changed."""
        return False

    def step(self, capacities: Mapping[str, float]) -> bool:
        return False

    # A plan calls the next four in turn, each for all kinds.

    def flows(self, draft: Draft) -> Mapping[str, PlannedFlow]:
        """The flows to price, parents first."""
        return {}

    def measured_paths(self, draft: Draft) -> Iterable[Path]:
        """The paths to trace, other than those of measured flows."""
        return ()

    def users(self, draft: Draft) -> Mapping[str, LinkUser]:
        """What buys links other than flows."""
        return {}

    def add_roles(self, draft: Draft, shares: Mapping[str, Share]) -> None:
        """Tells hosts their parts. The shares have their flows and links already."""

    def save(self, snapshot: Snapshot) -> None:
        """Adds what must outlast a restart."""

    def restore(self, snapshot: Snapshot) -> Iterable[tuple[str, str]]:
        """Returns each host that fed another then, with the other."""
        return ()

    def add_overview(self, overview: Overview) -> None:
        """Adds what only the coordinator knows."""

    def award(
        self, holders: Mapping[str, str], section: str, reserved: Collection[str], noun: str, limit: int
    ) -> tuple[dict[str, str], dict[tuple[str, str], str]]:
        """Gives each name in a `section` of the profiles to one host: its holder, or else the first to ask.

        Returns the new holders, and for each host and name that is refused, the reason.
        """
        offers = {
            host: getattr(m.profile, section) for host, m in self.members.items() if not m.profile.leaving
        }
        held = {n: host for n, host in holders.items() if n in offers.get(host, ()) and n not in reserved}
        refused = {}
        for host, names in offers.items():
            for name in names:
                if name in reserved:
                    refused[host, name] = f"the scenario has a {noun} of this name"
                elif name not in held and len(held) >= limit:
                    refused[host, name] = f"the overlay has {limit:,} {section}, which is the limit"
                elif (holder := held.setdefault(name, host)) != host:
                    refused[host, name] = f"host {quote(holder)} offers it already"[:MAX_REMARK]
        return held, refused
