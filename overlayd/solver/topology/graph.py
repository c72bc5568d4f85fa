"""A network as a topology file describes it, whatever the format."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from overlayd.config.errors import quote
from overlayd.config.quantities import MAX_RATE, MIN_CAPACITY, format_rate

EARTH_RADIUS_KM = 6371.0
KM_PER_SECOND_IN_FIBRE = 200_000.0


class TopologyError(Exception):
    """`place` is a line number, or says which element is meant."""

    def __init__(self, place: int | str, cause: str) -> None:
        super().__init__(f":{place}: {cause}" if isinstance(place, int) else f": {place}: {cause}")


class Node(NamedTuple):
    label: str
    # Longitude and latitude, in degrees.
    position: tuple[float, float] | None = None


class Edge(NamedTuple):
    """Capacity is in bit/s and latency in seconds, where the file gives them."""

    tail: str
    head: str
    capacity: float | None
    latency: float | None
    is_directed: bool


class Demand(NamedTuple):
    name: str
    sender: str
    receiver: str
    size: float


@dataclass
class Topology:
    nodes: dict[str, Node] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)

    def add_node(
        self, place: int | str, key: str | None, label: str | None, x: str | None, y: str | None
    ) -> None:
        if key is None:
            raise TopologyError(place, "a node has no id")
        if key in self.nodes:
            raise TopologyError(place, f"two nodes have the id {quote(key)}")
        position = None if not (x and y) else (number(place, x), number(place, y))
        is_on_earth = position is not None and abs(position[0]) <= 180 and abs(position[1]) <= 90
        self.nodes[key] = Node(label or key, position if is_on_earth else None)

    def add_edge(
        self,
        place: int | str,
        ends: tuple[str | None, str | None],
        capacity: float | None,
        latency: float | None = None,
        is_directed: bool = False,
    ) -> None:
        """A capacity of 0 or less is how these formats say that there is none."""
        tail, head = (self._known(place, end) for end in ends)
        if capacity is not None and capacity > MAX_RATE:
            raise TopologyError(place, f"the capacity is above the limit of {format_rate(MAX_RATE)}")
        if latency is None or latency < 0:
            latency = _light_time(self.nodes[tail].position, self.nodes[head].position)
        known = max(capacity, MIN_CAPACITY) if capacity is not None and capacity > 0 else None
        self.edges.append(Edge(tail, head, known, latency, is_directed))

    def add_demand(
        self, place: int | str, name: str, ends: tuple[str | None, str | None], size: str | None
    ) -> None:
        sender, receiver = (self._known(place, end) for end in ends)
        self.demands.append(Demand(name, sender, receiver, number(place, size)))

    def add_zoo_node(self, place: int | str, key: str | None, keys: Mapping[str, str]) -> None:
        self.add_node(place, key, keys.get("label"), keys.get("Longitude"), keys.get("Latitude"))

    def add_zoo_edge(
        self,
        place: int | str,
        ends: tuple[str | None, str | None],
        keys: Mapping[str, str],
        is_directed: bool,
    ) -> None:
        # The other speed keys are free text, such as "34/45" or "OC-48".
        speed = keys.get("LinkSpeedRaw")
        self.add_edge(place, ends, number(place, speed) if speed else None, None, is_directed)

    def _known(self, place: int | str, key: str | None) -> str:
        if key is None or key not in self.nodes:
            raise TopologyError(
                place, "an end is missing" if key is None else f"there is no node {quote(key)}"
            )
        return key


def number(place: int | str, text: str | None) -> float:
    try:
        value = float(text or "")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise TopologyError(place, f"expected a number, not {quote(text or '')}")
    return value


def _light_time(one: tuple[float, float] | None, other: tuple[float, float] | None) -> float | None:
    if one is None or other is None:
        return None
    (x1, y1), (x2, y2) = map(math.radians, one), map(math.radians, other)
    haversine = math.sin((y2 - y1) / 2) ** 2 + math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine))) / KM_PER_SECOND_IN_FIBRE
