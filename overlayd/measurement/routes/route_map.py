"""The routes that members have reported, and the links that they have in common."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from ipaddress import ip_address
from math import inf
from typing import Annotated

from pydantic import AfterValidator, Field

from overlayd.measurement.routes.hop_names import Origin, hop_names, site_of
from overlayd.wire.fields import HostAddress
from overlayd.wire.routes import MAX_ROUTERS, HopLimit, Route

MAX_ROUTES_PER_MEMBER = 2048
# A route may be reported before its flow is planned, and its sender may miss a brief pause of the flow.
KEEP_UNUSED_FOR = 60.0
# Reports that come in a burst are mapped together, which takes time in proportion to the paths.
MAPPING_DELAY = 0.1
MAPPING_DELAY_PER_PATH = 0.0005

# A sender and a receiver.
Path = tuple[str, str]
_RouterAddress = Annotated[str, AfterValidator(lambda text: str(ip_address(text)))]


@dataclass(frozen=True, slots=True)
class KnownRoute:
    """`seen_at` is where the coordinator saw the sender. Snapshots store this."""

    seen_at: HostAddress | None
    destination: HostAddress | None
    routers: Annotated[tuple[tuple[HopLimit, _RouterAddress], ...], Field(max_length=MAX_ROUTERS)]


class RouteMap:
    def __init__(self) -> None:
        # By sender and receiver.
        self.routes: dict[str, dict[str, KnownRoute]] = {}
        # The links of the latest map. They keep their names, and so their prices and capacities.
        self.links: set[str] = set()
        self.deadline = inf
        self._paths: Collection[Path] = ()
        self._mapped: dict[Path, tuple[str, ...]] = {}
        self._used_at: dict[Path, float] = {}

    def note(self, sender: str, seen_at: str | None, route: Route, now: float) -> None:
        routes = self.routes.setdefault(sender, {})
        before = routes.pop(route.host, None)
        if route.routers and len(routes) < MAX_ROUTES_PER_MEMBER:
            routers = tuple(sorted((distance, str(ip_address(packed))) for distance, packed in route.routers))
            routes[route.host] = KnownRoute(seen_at, route.address, routers)
        self._used_at.pop((sender, route.host), None)
        if routes.get(route.host) != before:
            self.deadline = min(
                self.deadline, now + MAPPING_DELAY + MAPPING_DELAY_PER_PATH * len(self._paths)
            )

    def is_outdated(self, now: float) -> bool:
        """Whether reports have changed what the latest map says. Most change nothing."""
        if now < self.deadline:
            return False
        self.deadline = inf
        return self._find_shared_links() != self._mapped

    def map_links(
        self, paths: set[Path], members: Collection[str], now: float
    ) -> dict[Path, tuple[str, ...]]:
        """The links that each path shares with others. Hops that the same paths cross are one link."""
        self._prune(members, paths, now)
        self._paths, self.deadline = paths, inf
        self._mapped = self._find_shared_links()
        self.links = {name for names in self._mapped.values() for name in names}
        return self._mapped

    def _prune(self, members: Collection[str], paths: Collection[Path], now: float) -> None:
        """Forgets the routes of hosts that have gone, and those that no flow has taken for a while."""
        before, self._used_at = self._used_at, {}
        self.routes = {sender: routes for sender, routes in self.routes.items() if sender in members}
        for sender, routes in self.routes.items():
            for path in [(sender, receiver) for receiver in routes]:
                used_at = now if path in paths else before.get(path, now)
                if now > used_at + KEEP_UNUSED_FOR:
                    del routes[path[1]]
                elif path not in paths:
                    self._used_at[path] = used_at

    def _find_shared_links(self) -> dict[Path, tuple[str, ...]]:
        known = {path: route for path in self._paths if (route := self.routes.get(path[0], {}).get(path[1]))}
        networks = _private_networks(known)
        users = defaultdict(list)
        for path, route in sorted(known.items()):
            origin, network = Origin(path[0], route.seen_at), networks.get(path[0], "")
            for name in hop_names(origin, route.destination, route.routers, network):
                users[name].append(path)
        alike = defaultdict(list)
        for name, sharing in users.items():
            if len(sharing) > 1:
                alike[tuple(sharing)].append(name)
        links = {
            next((name for name in names if name in self.links), names[0]): group
            for group, names in alike.items()
        }
        found = defaultdict(list)
        for name in sorted(links):
            for path in links[name]:
                found[path].append(name)
        return {path: tuple(names) for path, names in found.items()}


def _private_networks(routes: Mapping[Path, KnownRoute]) -> dict[str, str]:
    """Hosts that reach each other at private addresses are in one network.

    It is named for the public address that they are seen at. The coordinator's own has the empty name.
    """
    neighbours, sites = defaultdict(list), {}
    for (sender, receiver), route in routes.items():
        if site_of(route.destination) is None:
            neighbours[sender].append(receiver)
            neighbours[receiver].append(sender)
            sites[sender] = site_of(route.seen_at) or ""
    networks: dict[str, str] = {}
    for first in sorted(sites, key=lambda host: (sites[host], host)):
        waiting = [first]
        while waiting:
            if (host := waiting.pop()) not in networks:
                networks[host] = sites[first]
                waiting += neighbours[host]
    return networks
